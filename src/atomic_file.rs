//! Replacing a file so that a crash at any moment leaves the old contents or the new, whole.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::sys::cause_at;

/// A file under a temporary name. Dropping it before [`commit`](Self::commit) removes it.
pub struct AtomicFile {
    file: File,
    temporary: Option<PathBuf>,
}

impl AtomicFile {
    /// `temporary` must be on the file system of the final name.
    pub fn create(temporary: impl Into<PathBuf>) -> io::Result<Self> {
        let temporary = temporary.into();
        let file = File::create(&temporary)?;
        Ok(Self {
            file,
            temporary: Some(temporary),
        })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Syncs the contents, gives them their final name, and syncs that name.
    pub fn commit(mut self, path: &Path) -> io::Result<()> {
        if let Some(temporary) = &self.temporary {
            commit(&self.file, temporary, path, || Some(()))?;
        }
        self.temporary = None;
        Ok(())
    }

    /// One that is to take the place of `path`, with the same permissions.
    pub fn beside(path: &Path) -> io::Result<Self> {
        let mut name = std::ffi::OsString::from(format!("temp-{}-", std::process::id()));
        name.push(path.file_name().unwrap_or_default());
        let file = Self::create(path.with_file_name(name))?;
        if let Ok(old) = fs::metadata(path) {
            file.file().set_permissions(old.permissions())?;
        }
        Ok(file)
    }

    /// Replaces the contents of `path`, keeping its permissions.
    pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
        let mut file = Self::beside(path)?;
        file.write_all(contents)?;
        file.commit(path)
    }

    /// As [`replace`](Self::replace), for a file that an operator keeps. It may be a link, be
    /// mounted by itself, or lie in a folder that cannot be written.
    pub fn replace_anywhere(path: &Path, contents: &[u8]) -> io::Result<()> {
        use io::ErrorKind::{CrossesDevices, PermissionDenied, ReadOnlyFilesystem, ResourceBusy};
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        match Self::replace(&path, contents) {
            Err(error)
                if path.is_file()
                    && matches!(
                        error.kind(),
                        ResourceBusy | CrossesDevices | PermissionDenied | ReadOnlyFilesystem
                    ) =>
            {
                overwrite(&path, contents)
            }
            result => result,
        }
    }

    /// The id of the process that gave a file this temporary name in [`replace`](Self::replace).
    pub fn replacer_of(name: &str) -> Option<u32> {
        name.strip_prefix("temp-")?.split_once('-')?.0.parse().ok()
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for AtomicFile {
    fn drop(&mut self) {
        if let Some(temporary) = &self.temporary {
            let _best_effort = fs::remove_file(temporary);
        }
    }
}

/// [`AtomicFile::commit`], for a file whose temporary name someone else removes. The name is changed only if `permit`
/// gives something, which is held meanwhile.
pub fn commit<P>(
    file: &File,
    temporary: &Path,
    path: &Path,
    permit: impl FnOnce() -> Option<P>,
) -> io::Result<()> {
    file.sync_all()?;
    if let Some(_held) = permit() {
        fs::rename(temporary, path)?;
    }
    sync_folder_of(path)
}

/// Writes over a text file. Until that is on disk, the working directory has its old contents as
/// `NAME.before-PID`, which stays only if a crash or a failure has left the file in doubt.
fn overwrite(path: &Path, contents: &[u8]) -> io::Result<()> {
    let (file, old) = (File::options().write(true).open(path)?, fs::read(path)?);
    let mut name = path.file_name().unwrap_or_default().to_owned();
    name.push(format!(".before-{}", std::process::id()));
    let copy = Path::new(&name);
    let keep_copy = || {
        let mut kept = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(copy)?;
        let written = kept
            .write_all(&old)
            .and_then(|()| kept.sync_all())
            .and_then(|()| sync_folder_of(copy));
        written.inspect_err(|_| _ = fs::remove_file(copy))
    };
    keep_copy().map_err(|error| {
        io::Error::other(format!("can't keep a copy: {}", cause_at(copy, &error)))
    })?;
    let put = |text: &[u8]| {
        // Blank lines cover the old end, so that the file makes sense before it is cut.
        let mut padded = text.to_vec();
        padded.resize(text.len().max(old.len()), b'\n');
        file.write_all_at(&padded, 0)?;
        file.set_len(text.len() as u64)?;
        file.sync_all()
    };
    let written = put(contents);
    if written.is_ok() || put(&old).is_ok() {
        fs::remove_file(copy)?;
    }
    written
}

/// Makes the creation, renaming or removal of `path` durable.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    match File::open(folder.unwrap_or(Path::new(".")))?.sync_all() {
        // Some network file systems cannot sync a folder.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        result => result,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_abandoned_file_leaves_the_old_one_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("data");
        AtomicFile::replace(&path, b"old").unwrap();
        let mut file = AtomicFile::create(folder.path().join("temp")).unwrap();
        file.write_all(b"new").unwrap();
        drop(file);
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
