/* Loads, uses and unloads the plug-in hundreds of times. */
#include <unistd.h>

#include "plugin.h"
#include "threads.h"

static struct plugin plugin;

static void *count_a_little(void *unused)
{
	plugin.count(100);
	return unused;
}

int main(int argc, char **argv)
{
	bool uses_rseq = false;

	assert(argc == 2);
	for (int round = 0; round < 300; round++) {
		plugin = plugin_in(dlopen(argv[1], RTLD_NOW | RTLD_LOCAL));
		/* What the library saw as it was loaded must not be what keeps it safe. */
		if (getenv("FORGET_BACKEND"))
			unsetenv("PERCPU_BACKEND");
		uint64_t before = plugin.sum();

		on_threads(count_a_little);
		uses_rseq = plugin.uses_rseq();
		plugin.count(1);
		assert(plugin.sum() - before == 200 * THREADS + 2);
		assert(dlclose(plugin.handle) == 0);
		/* The kernel now reads the descriptor that this thread used last. */
		usleep(100);
	}
	print_backend(uses_rseq);
}
