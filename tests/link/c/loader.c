/*
 * With one path: loads, uses and unloads the plug-in hundreds of times.
 * With two: uses two copies of the library at once.
 */
#include <dlfcn.h>
#include <stdlib.h>
#include <unistd.h>

#include "threads.h"

struct plugin {
	void *handle;
	void (*count)(uint64_t);
	uint64_t (*sum)(void);
	bool (*uses_rseq)(void);
};

static struct plugin plugins[2];

static struct plugin load(const char *path)
{
	void *handle = dlopen(path, RTLD_NOW | RTLD_LOCAL);

	assert(handle);
	return (struct plugin){ handle, dlsym(handle, "plugin_count"), dlsym(handle, "plugin_sum"),
				dlsym(handle, "plugin_uses_rseq") };
}

static void *count_a_little(void *unused)
{
	plugins[0].count(100);
	return unused;
}

static void *count_in_both(void *unused)
{
	for (int i = 0; i < 1000; i++) {
		plugins[0].count(200);
		plugins[1].count(400);
	}
	return unused;
}

static void load_and_unload(const char *path)
{
	bool uses_rseq = false;

	for (int round = 0; round < 300; round++) {
		plugins[0] = load(path);
		/* What the library saw as it was loaded must not be what keeps it safe. */
		if (getenv("FORGET_BACKEND"))
			unsetenv("PERCPU_BACKEND");
		uint64_t before = plugins[0].sum();

		on_threads(count_a_little);
		uses_rseq = plugins[0].uses_rseq();
		plugins[0].count(1);
		assert(plugins[0].sum() - before == 200 * THREADS + 2);
		assert(dlclose(plugins[0].handle) == 0);
		/* The kernel now reads the descriptor that this thread used last. */
		usleep(100);
	}
	print_backend(uses_rseq);
}

int main(int argc, char **argv)
{
	if (argc == 2) {
		load_and_unload(argv[1]);
		return 0;
	}
	plugins[0] = load(argv[1]);
	plugins[1] = load(argv[2]);
	on_threads(count_in_both);
	assert(plugins[0].sum() == 400000 * THREADS && plugins[1].sum() == 800000 * THREADS);
	print_backend(plugins[0].uses_rseq() && plugins[1].uses_rseq());
}
