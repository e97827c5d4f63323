/* The share of neutrons that pass through a shield, by Monte Carlo in one dimension.
 *
 *     shield THICKNESS NEUTRONS SEED
 *
 * The thickness is in mean free paths. A collision absorbs the neutron with probability 0.2, and
 * otherwise sends it forward or back at random. The last line printed is the share and its
 * standard error.
 */
#define _XOPEN_SOURCE 500
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static int passes(double thickness) {
    double depth = 0, direction = 1;
    for (;;) {
        depth -= direction * log(1 - drand48());
        if (depth > thickness) return 1;
        if (depth < 0 || drand48() < 0.2) return 0;
        direction = drand48() < 0.5 ? 1 : -1;
    }
}

int main(int argc, char **argv) {
    if (argc != 4) {
        fprintf(stderr, "usage: shield THICKNESS NEUTRONS SEED\n");
        return 2;
    }
    double thickness = atof(argv[1]);
    long neutrons = atol(argv[2]), passed = 0;
    srand48(atol(argv[3]));
    for (long i = 0; i < neutrons; i++) passed += passes(thickness);
    double share = (double)passed / neutrons;
    printf("%ld of %ld neutrons passed\n", passed, neutrons);
    printf("%.10g %.10g\n", share, sqrt(share * (1 - share) / neutrons));
    return 0;
}
