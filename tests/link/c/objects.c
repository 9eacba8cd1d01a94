/*
 * objects local|global|namespace PATH...
 *
 * Counts in several objects that each hold a copy of the library, and by a different amount in
 * each. An object that the program was linked to is already loaded. With -DOWN_COPY, the program
 * holds the first archive itself.
 */
#define _GNU_SOURCE
#include <string.h>

#include "plugin.h"
#include "threads.h"

enum { MOST_PLUGINS = 64, CALLS = 100000 };

static struct plugin plugins[MOST_PLUGINS];
static int loaded;
static pthread_key_t key;

static void *open_in(const char *scope, const char *path)
{
#ifdef __GLIBC__
	if (strcmp(scope, "namespace") == 0)
		return dlmopen(LM_ID_NEWLM, path, RTLD_LAZY);
#endif
	return dlopen(path, RTLD_LAZY | (strcmp(scope, "global") == 0 ? RTLD_GLOBAL : RTLD_LOCAL));
}

static uint64_t calls_to_each(void)
{
	return CALLS / loaded / loaded;
}

static void *count_in_each(void *unused)
{
	/* The C library of another namespace hands out the same keys again, for the same slots. */
	assert(pthread_setspecific(key, &key) == 0);
	for (uint64_t call = 0; call < calls_to_each(); call++)
		for (int i = 0; i < loaded; i++)
			plugins[i].count(i + 1);
	assert(pthread_getspecific(key) == &key);
	return unused;
}

int main(int argc, char **argv)
{
	bool uses_rseq = true;

	assert(argc <= MOST_PLUGINS && pthread_key_create(&key, NULL) == 0);
#ifdef OWN_COPY
	plugins[loaded++] = (struct plugin){ NULL, first_count, first_sum, first_uses_rseq };
#endif
	for (int i = 2; i < argc; i++)
		plugins[loaded++] = plugin_in(open_in(argv[1], argv[i]));

	/* This thread is older than the objects, and the others are younger. */
	count_in_each(NULL);
	on_threads(count_in_each);
	for (int i = 0; i < loaded; i++) {
		assert(plugins[i].sum() == 2 * (i + 1) * calls_to_each() * (THREADS + 1));
		uses_rseq &= plugins[i].uses_rseq();
	}
	print_backend(uses_rseq);
}
