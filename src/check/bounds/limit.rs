//! How far a call may go from an address. Its "room" is the number of bytes that it may touch.

/// The room at an address of which we know nothing: a global, or the program's own mapping.
pub const UNLIMITED: usize = usize::MAX;

/// What the stack allows at an address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    None,
    /// This many bytes, up to a return address.
    Frame(usize),
    Dead,
}
