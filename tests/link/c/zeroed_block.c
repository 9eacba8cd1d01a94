/* A preloaded object whose rseq block looks registered, on CPU 0, and is not. */
__thread __attribute__((aligned(32), tls_model("initial-exec"))) char __rseq_abi[32];
