//! The leak scan.
