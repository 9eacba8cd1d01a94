/*
 * Runs the tests of ../loaded, from the object that TESTS_OBJECT names. It watches the calls that
 * they ask about, by defining those functions ahead of the C library.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

void *__libc_malloc(size_t size), *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
void __libc_free(void *old);

static __thread size_t allocator_calls, getcpu_system_calls;
static bool getcpu_is_a_system_call;

size_t host_allocator_calls(void)
{
	return allocator_calls;
}

size_t host_getcpu_system_calls(void)
{
	return getcpu_system_calls;
}

void *malloc(size_t size)
{
	allocator_calls++;
	return __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
	allocator_calls++;
	return __libc_calloc(count, size);
}

void *realloc(void *old, size_t size)
{
	allocator_calls++;
	return __libc_realloc(old, size);
}

void free(void *old)
{
	allocator_calls++;
	__libc_free(old);
}

int sched_getcpu(void)
{
	unsigned cpu;

	if (!getcpu_is_a_system_call)
		return getcpu(&cpu, NULL) == 0 ? (int)cpu : -1;
	getcpu_system_calls++;
	return syscall(SYS_getcpu, &cpu, NULL, NULL) == 0 ? (int)cpu : -1;
}

int main(void)
{
	getcpu_is_a_system_call = getenv("GETCPU_IS_A_SYSTEM_CALL");

	void *object = dlopen(getenv("TESTS_OBJECT"), RTLD_NOW);

	if (!object) {
		fprintf(stderr, "%s\n", dlerror());
		return EXIT_FAILURE;
	}
	bool (*run_tests)(void) = dlsym(object, "run_tests");

	return run_tests() ? EXIT_SUCCESS : EXIT_FAILURE;
}
