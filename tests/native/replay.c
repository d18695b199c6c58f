/* Runs rollouts from standard input through the engine, and writes their logs to standard output.
 * Every buffer has just the size that engine.h asks for, so that a sanitizer sees any overrun. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine.h"

static void *room(size_t bytes) {
    void *block;
    if (posix_memalign(&block, 64, bytes)) {
        abort();
    }
    return memset(block, 0, bytes);
}

static void *take(size_t bytes) {
    void *block = room(bytes);
    if (fread(block, 1, bytes, stdin) != bytes) {
        abort();
    }
    return block;
}

int main(void) {
    double sizes[5];
    while (fread(sizes, sizeof sizes, 1, stdin)) {
        Call call = {.obstacle_count = (int)sizes[0],
                     .point_count = (int)sizes[1],
                     .task_kind = (int)sizes[2],
                     .rows = (int)sizes[3],
                     .tolerance = sizes[4]};
        call.memory = take(sizeof(Memory));
        call.offer = take(sizeof(Schedule));
        call.state = take(STATES * sizeof(double));
        call.obstacles = take(call.obstacle_count * sizeof(Obstacle));
        call.points = take(call.point_count * 4 * sizeof(double));
        call.input = room(INPUTS * sizeof(double));
        call.work = room(oacbf_work_size());
        call.scratch = room(SCRATCH_COLUMNS * (call.obstacle_count + 8) * sizeof(double));
        const size_t bytes = call.rows * sizeof(LogRow);
        call.table = room(bytes);
        oacbf_rollout(&call);
        fwrite(call.table, 1, bytes, stdout);

        oacbf_step(&call);
        call.rows = STATUS_BRAKING;
        oacbf_guard(&call);
        oacbf_advance(&call);
        call.rows = 1;
        oacbf_in_inner_set(&call);
        void *blocks[] = {call.memory, call.offer, call.state,   call.obstacles, call.points,
                          call.input,  call.work,  call.scratch, call.table};
        for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) {
            free(blocks[i]);
        }
    }
    return 0;
}
