package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// makePrivate takes away the group's and others' access to a file. Its directory is left alone, since others may need it.
func makePrivate(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode()&0o077 == 0 {
		return err
	}
	return os.Chmod(path, 0o600)
}

// moveAside gives a corrupt file a name that no other file has.
func moveAside(path string) (string, error) {
	stem := path + ".corrupt-" + time.Now().UTC().Format("20060102T150405Z")
	for aside, n := stem, 2; ; aside, n = fmt.Sprintf("%s-%d", stem, n), n+1 {
		if _, err := os.Lstat(aside); errors.Is(err, fs.ErrNotExist) {
			return aside, os.Rename(path, aside)
		} else if err != nil {
			return "", err
		}
	}
}

// syncDirectory makes a new file's name outlast a power cut, on the file systems that can.
func syncDirectory(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		dir.Close()
	}
}

// unlock releases a file's lock, which closing does not while a memory map or a forked child still refers to the file.
func unlock(file *os.File) {
	_ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN)
}
