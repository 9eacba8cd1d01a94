/* The functions of ../plugin/lib.rs, under each of their names and in a loaded object. */
#include <dlfcn.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

void plugin_count(uint64_t rounds), first_count(uint64_t rounds), second_count(uint64_t rounds);
uint64_t plugin_sum(void), first_sum(void), second_sum(void);
bool plugin_uses_rseq(void), first_uses_rseq(void), second_uses_rseq(void);

struct plugin {
	void *handle;
	void (*count)(uint64_t);
	uint64_t (*sum)(void);
	bool (*uses_rseq)(void);
};

/* `handle` is what dlopen has just given. */
static inline struct plugin plugin_in(void *handle)
{
	if (!handle) {
		fprintf(stderr, "%s\n", dlerror());
		exit(EXIT_FAILURE);
	}
	return (struct plugin){ handle, dlsym(handle, "plugin_count"), dlsym(handle, "plugin_sum"),
				dlsym(handle, "plugin_uses_rseq") };
}
