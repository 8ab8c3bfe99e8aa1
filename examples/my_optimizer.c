/* Differential evolution (rand/1/bin) that speaks gaopt's line protocol: see docs/reference/protocol.md. */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int dimension, population;
static double crossover;
static uint64_t random_state;

/* Return a uniform number in [0, 1), from a linear congruential generator. */
static double draw_uniform(void) {
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (double)(random_state >> 11) / 9007199254740992.0;
}

/* Read the next number. gaopt closes standard input when the run is over. */
static double read_number(void) {
    double number;
    if (scanf("%lf", &number) != 1) exit(0);
    return number;
}

/* Read the header up to `begin`, and return the start point. Unknown words are skipped. */
static double *read_header(void) {
    char word[64];
    double *start = NULL;
    while (scanf("%63s", word) == 1 && strcmp(word, "begin") != 0) {
        if (strcmp(word, "dimension") == 0) dimension = (int)read_number();
        if (strcmp(word, "seed") == 0) random_state = (uint64_t)read_number();
        if (strcmp(word, "population") == 0) population = (int)read_number();
        if (strcmp(word, "crossover") == 0) crossover = read_number();
        if (strcmp(word, "start") == 0) {
            start = malloc(dimension * sizeof *start);
            for (int axis = 0; axis < dimension; axis++) start[axis] = read_number();
        }
    }
    return start;
}

/* Evaluate `population` points in one request. */
static void evaluate_batch(const double *points, double *values) {
    printf("batch %d\n", population);
    for (int row = 0; row < population; row++) {
        for (int axis = 0; axis < dimension; axis++) printf("%.17g ", points[row * dimension + axis]);
        printf("\n");
    }
    fflush(stdout);
    for (int row = 0; row < population; row++) values[row] = read_number();
}

/* Write to `trial` a cross of the point `row` and a mutant of three random points. */
static void create_trial(const double *points, int row, double *trial) {
    const double *donors[3], *parent = points + row * dimension;
    for (int i = 0; i < 3; i++) donors[i] = points + (int)(draw_uniform() * population) * dimension;
    double weight = 0.4 + 0.5 * draw_uniform();
    int forced_axis = (int)(draw_uniform() * dimension);
    for (int axis = 0; axis < dimension; axis++) {
        double gene = donors[0][axis] + weight * (donors[1][axis] - donors[2][axis]);
        if (gene < 0 || gene > 1) gene = draw_uniform();
        trial[axis] = axis == forced_axis || draw_uniform() < crossover ? gene : parent[axis];
    }
}

int main(void) {
    double *start = read_header();
    if (start == NULL || population < 4) {
        fprintf(stderr, "expected gaopt's header, with a population of 4 or more\n");
        return 1;
    }
    size_t point_size = dimension * sizeof(double);
    double *points = malloc(population * point_size), *values = malloc(population * sizeof(double));
    double *trials = malloc(population * point_size), *trial_values = malloc(population * sizeof(double));
    for (int i = 0; i < population * dimension; i++) points[i] = draw_uniform();
    memcpy(points, start, point_size);
    evaluate_batch(points, values);
    for (int stalled_generations = 0; stalled_generations < 20; stalled_generations++) {
        for (int row = 0; row < population; row++) create_trial(points, row, trials + row * dimension);
        evaluate_batch(trials, trial_values);
        int accepted_count = 0;
        for (int row = 0; row < population; row++) {
            if (trial_values[row] < values[row]) {
                memcpy(points + row * dimension, trials + row * dimension, point_size);
                values[row] = trial_values[row];
                accepted_count++;
            }
        }
        printf("log acceptance %g\n", (double)accepted_count / population);
        if (accepted_count > 0) stalled_generations = -1;
    }
    return 0; /* gaopt starts the program again, with a new seed, while budget remains. */
}
