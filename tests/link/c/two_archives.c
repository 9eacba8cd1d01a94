/* Links two archives that each hold a copy of the library. The second's names are changed. */
#include "threads.h"

void plugin_count(uint64_t rounds), second_count(uint64_t rounds);
uint64_t plugin_sum(void), second_sum(void);
bool plugin_uses_rseq(void), second_uses_rseq(void);

static void *work(void *unused)
{
	for (int i = 0; i < 100000; i++) {
		plugin_count(1);
		second_count(2);
	}
	return unused;
}

int main(void)
{
	on_threads(work);
	assert(plugin_sum() == 200000 * THREADS && second_sum() == 400000 * THREADS);
	print_backend(plugin_uses_rseq() && second_uses_rseq());
}
