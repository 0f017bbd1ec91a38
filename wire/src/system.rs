//! Whose code a module is.

/// Whether a program or library came with the system. `/usr/src` and `/opt` often hold the project.
pub fn is_system(path: &[u8]) -> bool {
    const FOLDERS: [&str; 8] = ["bin/", "sbin/", "lib/", "lib32/", "lib64/", "libexec/", "share/", "snap/"];
    let within = ["/usr/local/", "/usr/", "/"].iter().find_map(|root| path.strip_prefix(root.as_bytes()));
    within.is_some_and(|within| FOLDERS.iter().any(|folder| within.starts_with(folder.as_bytes())))
        || path.starts_with(b"/nix/store/")
}
