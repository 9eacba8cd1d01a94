/* What a Rust program takes from MSVC's start-up code, which only Microsoft may distribute. */
#include <windows.h>

#define IN_SECTION(name) __attribute__((section(name), used))

/* The linker sorts thread-locals and their destructors between these. */
IN_SECTION(".tls") static char tls_start;
IN_SECTION(".tls$ZZZ") static char tls_end;
IN_SECTION(".CRT$XLA") static const PIMAGE_TLS_CALLBACK before_callbacks = 0;
IN_SECTION(".CRT$XLZ") static const PIMAGE_TLS_CALLBACK after_callbacks = 0;

ULONG _tls_index;
const IMAGE_TLS_DIRECTORY _tls_used = {
	.StartAddressOfRawData = (ULONG_PTR)&tls_start,
	.EndAddressOfRawData = (ULONG_PTR)&tls_end,
	.AddressOfIndex = (ULONG_PTR)&_tls_index,
	.AddressOfCallBacks = (ULONG_PTR)(&before_callbacks + 1),
};

/* Only their addresses are used. */
int _fltused;
const void *type_info_vtable __asm__("\"??_7type_info@@6B@\"");

int main(int, char **);

/* Rust asks the system for its arguments. */
void mainCRTStartup(void)
{
	ExitProcess(main(0, 0));
}
