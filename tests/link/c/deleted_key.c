/* Uses the plug-in on a thread that still has the value of a key that was deleted before the load. */
#include "plugin.h"
#include "threads.h"

static void *load(void *path)
{
	return dlopen(path, RTLD_NOW | RTLD_LOCAL);
}

int main(int argc, char **argv)
{
	pthread_key_t key;
	pthread_t loader;
	void *handle;

	assert(argc == 2);
	assert(pthread_key_create(&key, NULL) == 0);
	/* As a base, it leads to no memory. */
	assert(pthread_setspecific(key, (void *)(UINTPTR_MAX / 4)) == 0);
	assert(pthread_key_delete(key) == 0);

	assert(pthread_create(&loader, NULL, load, argv[1]) == 0);
	assert(pthread_join(loader, &handle) == 0);
	struct plugin plugin = plugin_in(handle);

	plugin.count(1);
	assert(plugin.sum() == 2);
	print_backend(plugin.uses_rseq());
}
