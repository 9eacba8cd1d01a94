/* Runs a plug-in's counting function on several threads. */
#include <assert.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum { THREADS = 6 };

static inline void on_threads(void *(*work)(void *))
{
	pthread_t threads[THREADS];

	for (int i = 0; i < THREADS; i++)
		assert(pthread_create(&threads[i], NULL, work, NULL) == 0);
	for (int i = 0; i < THREADS; i++)
		assert(pthread_join(threads[i], NULL) == 0);
}

static void print_backend(bool uses_rseq)
{
	puts(uses_rseq ? "rseq" : "portable");
}
