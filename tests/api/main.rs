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
