//! How a static finds its copy in an area. A build uses one of three ways, and each gives:
//!
//! | Item | Contract |
//! | --- | --- |
//! | `Place` | What a static keeps after its initial value. |
//! | `Place::address` | What assembly adds to a base to reach the copy. |
//! | `Place::copy` | The copy in the area with a given base. |
//! | `variables` | The statics that are known. |
//! | `arrange` | Settles each address. It comes before any area, and may run twice at once. |
//! | `address_of` | `Place::address`, from a descriptor. |
//! | `START` | The address that an area's first byte mirrors, if it is not the lowest in use. |

#[cfg_attr(base_is_area, path = "arranged.rs")]
#[cfg_attr(fallback, path = "scattered.rs")]
mod linked;

pub(crate) use linked::*;
