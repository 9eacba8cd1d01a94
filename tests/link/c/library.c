/* A C library around the archive that -DARCHIVE names. It exports what the plug-in does. */
#include "plugin.h"

#define JOIN(prefix, name) prefix##_##name
#define EXPAND(prefix, name) JOIN(prefix, name)
#define IN_ARCHIVE(name) EXPAND(ARCHIVE, name)

void plugin_count(uint64_t rounds)
{
	IN_ARCHIVE(count)(rounds);
}

uint64_t plugin_sum(void)
{
	return IN_ARCHIVE(sum)();
}

bool plugin_uses_rseq(void)
{
	return IN_ARCHIVE(uses_rseq)();
}
