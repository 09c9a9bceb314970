package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go lets a heap double between two collections. A router's is mostly the state of its groups,
// so a large one is collected sooner, unless the operator has set GOGC.
const (
	largeHeap                          = 64 << 20
	smallHeapPercent, largeHeapPercent = 100, 40
)

// paceCollections sees to that after each collection from now on.
func paceCollections() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(collectionPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), func(struct{}) { paceCollections() }, struct{}{})
}

func collectionPercent(live uint64) int {
	if live < largeHeap {
		return smallHeapPercent
	}
	return largeHeapPercent
}
