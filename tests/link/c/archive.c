/*
 * Links the plug-in as an archive. With -DOTHER_USER=name, each thread first registers rseq for
 * itself, in a block of that name, as another library would.
 */
#define _GNU_SOURCE
#include <linux/rseq.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "threads.h"

void plugin_count(uint64_t rounds);
uint64_t plugin_sum(void);
bool plugin_uses_rseq(void);

#ifdef OTHER_USER
enum { SIGNATURE = 0x53053053, SIZE = 32 };

__thread struct rseq OTHER_USER = { .cpu_id = RSEQ_CPU_ID_UNINITIALIZED };
#endif

static void *work(void *unused)
{
#ifdef OTHER_USER
	assert(syscall(SYS_rseq, &OTHER_USER, SIZE, 0, SIGNATURE) == 0);
#endif
	plugin_count(300000);
#ifdef OTHER_USER
	/* This succeeds only if the registration is still the other library's. */
	assert(syscall(SYS_rseq, &OTHER_USER, SIZE, RSEQ_FLAG_UNREGISTER, SIGNATURE) == 0);
#endif
	plugin_count(1000);
	return unused;
}

int main(void)
{
	on_threads(work);
	assert(plugin_sum() == 602000 * THREADS);
	print_backend(plugin_uses_rseq());
}
