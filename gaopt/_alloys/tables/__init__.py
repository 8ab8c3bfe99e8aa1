"""Reading and writing of tables of measurements on binary alloys."""
