/*
 * Links the plug-in as an archive. With -DOTHER_USER=name and -DLENGTH=bytes, each thread first
 * registers rseq for itself, in a block of that name, as another library would.
 */
#define _GNU_SOURCE
#include <linux/rseq.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "plugin.h"
#include "threads.h"

#ifdef OTHER_USER
enum { SIGNATURE = 0x53053053, ORIGINAL_LENGTH = 32, AUXV_RSEQ_FEATURE_SIZE = 27 };

__thread union {
	struct rseq fields;
	_Alignas(LENGTH) char bytes[LENGTH];
} OTHER_USER = { .fields.cpu_id = RSEQ_CPU_ID_UNINITIALIZED };

static long rseq(int flags)
{
	/* Kernels before 6.3 take only the original length. */
	int length = getauxval(AUXV_RSEQ_FEATURE_SIZE) ? LENGTH : ORIGINAL_LENGTH;

	return syscall(SYS_rseq, &OTHER_USER, length, flags, SIGNATURE);
}
#endif

static void *work(void *unused)
{
#ifdef OTHER_USER
	assert(rseq(0) == 0);
#endif
	plugin_count(300000);
#ifdef OTHER_USER
	/* This succeeds only if the registration is still the other library's. */
	assert(rseq(RSEQ_FLAG_UNREGISTER) == 0);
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
