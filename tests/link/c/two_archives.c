/* Links two archives that each hold a copy of the library. */
#include "plugin.h"
#include "threads.h"

static void *work(void *unused)
{
	for (int i = 0; i < 100000; i++) {
		first_count(1);
		second_count(2);
	}
	return unused;
}

int main(void)
{
	on_threads(work);
	assert(first_sum() == 200000 * THREADS && second_sum() == 400000 * THREADS);
	print_backend(first_uses_rseq() && second_uses_rseq());
}
