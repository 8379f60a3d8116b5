// The client sets the machine's RAM by locking all the rest, so its own memory never counts.
package main

import (
	"fmt"
	"os"
	"runtime"
	"syscall"
	"time"
)

// Go's heap never shrinks once it is locked. Growing it now keeps it from growing later.
func lockSelf() error {
	runtime.KeepAlive(make([]byte, 8<<20))
	runtime.GC()
	return syscall.Mlockall(syscall.MCL_CURRENT | syscall.MCL_FUTURE)
}

// growTo takes RAM slowly enough for any swap to keep up, until this process has that much.
func growTo(kib int) error {
	for {
		var size, resident int
		text, failure := os.ReadFile("/proc/self/statm")
		if failure == nil {
			_, failure = fmt.Sscan(string(text), &size, &resident)
		}
		missing := kib*1024 - resident*os.Getpagesize()
		if failure != nil || missing <= 0 {
			return failure
		}
		if missing > 1<<20 {
			missing = 1 << 20
		}
		_, failure = syscall.Mmap(-1, 0, missing, syscall.PROT_READ|syscall.PROT_WRITE,
			syscall.MAP_PRIVATE|syscall.MAP_ANON)
		if failure != nil {
			return failure
		}
		time.Sleep(time.Second / 2)
	}
}
