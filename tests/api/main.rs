//! What the API promises, on each hosted target and backend.

mod boxes;
mod counter;
mod declarations;
mod exactness;
mod fields;
mod guards;
mod lazy;
mod operations;
mod scalars;
mod stacks;
mod visits;
mod zeroed;

/// MSVC's incremental linker leaves zeros between the registry's entries. Each test meets these.
#[cfg(windows)]
#[used]
#[unsafe(link_section = ".percpul$b")]
static mut PADDING: [usize; 5] = [0; 5];
