"""Counts words on many threads with the library of lib.rs, and checks the totals."""

import ctypes
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

THREADS = 8
CALLS = 400
TEXT = b"each processor counts in a copy that no other one writes " * 5000

if len(sys.argv) != 2:
    sys.exit(f"Usage: {sys.argv[0]} PATH_OF_THE_LIBRARY")

library = ctypes.CDLL(sys.argv[1])
library.count_words.argtypes = [ctypes.c_char_p]
library.count_words.restype = None
library.words_of_length.argtypes = [ctypes.c_size_t]
library.words_of_length.restype = ctypes.c_uint64
library.uses_rseq.restype = ctypes.c_bool

print("Backend:", "rseq" if library.uses_rseq() else "portable")
with ThreadPoolExecutor(THREADS) as pool:
    list(pool.map(library.count_words, [TEXT] * CALLS))

total = 0
for length, in_text in sorted(Counter(map(len, TEXT.split())).items()):
    counted = library.words_of_length(length)
    print(f"{counted:>9} words of length {length}")
    if counted != in_text * CALLS:
        sys.exit(f"There should be {in_text * CALLS}")
    total += counted
print(f"{THREADS} threads counted {total} words, which is exact")
