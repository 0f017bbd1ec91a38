// Usage: meter FILE PROGRAM [ARGUMENT...]
// Runs the program, and writes its wait status, elapsed seconds, CPU seconds and peak RSS in KiB to FILE.
//
// A child's peak RSS starts from the memory that it was forked with, so its parent must be smaller than any
// workload. This one is linked statically, which also keeps LD_PRELOAD out of it.
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { DEADLINE_SECONDS = 600 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static double seconds(struct timeval time) {
    return time.tv_sec + time.tv_usec / 1e6;
}

int main(int count, char **words) {
    if (count < 3) errx(2, "expected a file and a program");
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    double start = now();
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        alarm(DEADLINE_SECONDS);
        execv(words[2], words + 2);
        err(127, "cannot start %s", words[2]);
    }
    int status;
    struct rusage usage;
    if (child < 0 || wait4(child, &status, 0, &usage) < 0) err(1, "cannot run %s", words[2]);
    double elapsed = now() - start, cpu = seconds(usage.ru_utime) + seconds(usage.ru_stime);

    FILE *file = fopen(words[1], "w");
    if (!file || fprintf(file, "%d %.9f %.6f %ld", status, elapsed, cpu, usage.ru_maxrss) < 0 || fclose(file))
        err(1, "cannot write %s", words[1]);
    return 0;
}
