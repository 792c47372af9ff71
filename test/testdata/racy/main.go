// Racy stands in for "mayday serve" in the test of the race check. It has a data race if its directory is named racy.
package main

import (
	"os"
	"path/filepath"
	"time"
)

var counter int

func main() {
	done := make(chan struct{})
	go func() {
		counter++
		close(done)
	}()
	if path, _ := os.Executable(); filepath.Base(filepath.Dir(path)) == "racy" {
		// Sleeping keeps the two writes apart in time without ordering them. The detector can miss simultaneous ones.
		time.Sleep(50 * time.Millisecond)
		counter++
	}
	<-done
	println(`"ready"`)
	time.Sleep(time.Minute)
}
