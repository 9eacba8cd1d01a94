/* Rust's standard library imports this one function, and Wine 8 lacks its DLL. */
#include <windows.h>
#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *bytes, SIZE_T len)
{
	return RtlGenRandom(bytes, (ULONG)len);
}
