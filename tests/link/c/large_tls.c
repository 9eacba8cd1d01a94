/* More thread-local storage than glibc keeps in reserve for the objects that dlopen loads. */
static __thread char storage[8192];

char *large_tls(void)
{
	return storage;
}
