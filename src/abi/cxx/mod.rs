//! C++ operators new and delete.
