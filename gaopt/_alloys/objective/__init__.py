"""The compiled objective of an alloy problem, and the tables of measurements that it evaluates."""
