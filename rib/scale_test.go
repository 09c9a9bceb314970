package rib_test

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
)

// The tests here also log the figures in the manual, for which a variable makes
// them larger. They assert nothing about time.

func size(t *testing.T, variable string, usual int) int {
	t.Helper()
	if os.Getenv(variable) == "" {
		return usual
	}
	n, err := strconv.Atoi(os.Getenv(variable))
	must(t, err)
	return n
}

func logSpread(t *testing.T, what string, times []time.Duration) {
	t.Helper()
	slices.Sort(times)
	at := func(percent int) time.Duration { return times[(len(times)-1)*percent/100].Round(time.Millisecond) }
	t.Logf("%s, %d times: median %s, 99th percentile %s, worst %s", what, len(times), at(50), at(99), at(100))
}

func TestSessionsStartTogetherAndReturnWithTheirLink(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 2, "12")
	expectBoth := func(state string) {
		r[1].expectPeers(state)
		r[2].expectPeers(state)
	}
	var starts, returns []time.Duration
	for range size(t, "RIB_STARTS", 5) {
		began := time.Now()
		openAll(t, r, configs)
		expectBoth("established")
		starts = append(starts, time.Since(began))

		r[1].ip("link set r2 down")
		expectBoth("link-down")
		began = time.Now()
		r[1].ip("link set r2 up")
		expectBoth("established")
		returns = append(returns, time.Since(began))
		r[1].close()
		r[2].close()
	}
	logSpread(t, "from Open at both ends", starts)
	logSpread(t, "from link up", returns)
}

// Heap returns the bytes in use.
func (n *Node) Heap(_ bool, bytes *uint64) error {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	*bytes = stats.HeapAlloc
	return nil
}

func TestManyBGPRoutesAreInstalledAndRemoved(t *testing.T) {
	if !isolate(t) {
		return
	}
	count := size(t, "RIB_ROUTES", 1000)
	host := func(i int) string { return fmt.Sprintf("10.%d.%d.%d", 128+i>>16, i>>8&255, i&255) }
	r, configs := mesh(t, 2, "12")
	client := withClient(t, configs[2])
	r[2].open(configs[2])
	stream, err := client.AddPathStream(t.Context())
	must(t, err)
	for i := range count {
		must(t, stream.Send(&api.AddPathStreamRequest{Paths: []*api.Path{path(t, host(i)+"/32", "0.0.0.0")}}))
	}
	_, err = stream.CloseAndRecv()
	must(t, err)
	expectInstalled := func(want int) {
		eventually(t, "routes in the kernel", strconv.Itoa(want), func() string {
			time.Sleep(time.Duration(count) * 5 * time.Microsecond) // Listing them is costly.
			return strconv.Itoa(strings.Count(r[1].ip("route show proto 80"), "\n"))
		})
	}

	began := time.Now()
	r[1].open(configs[1])
	expectInstalled(count)
	took := time.Since(began)
	var heap uint64
	r[1].call("Heap", true, &heap)
	t.Logf("%d routes installed in %s, with %d MB of heap", count, took.Round(time.Millisecond), heap>>20)
	r[1].expectRoute(host(count-1), host(count-1)+"/32 ebgp 20/1000000 r2:10.0.12.2")

	r[2].ip("link set r1 down")
	expectInstalled(0)
}
