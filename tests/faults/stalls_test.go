package faults_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

// alone is one router between two hosts, whose lease is short.
func alone(t *testing.T) (n *network, a, b *host) {
	t.Helper()
	t.Parallel()
	n = newNetwork(t, 1)
	a = n.host(1)
	n.lan(9, 1)
	b = n.hostOn(9, 9)
	n.routeStatically()
	n.setEverywhere("hello-interval: 1s")
	return n, a, b
}

func TestALogThatNobodyReadsStopsNothing(t *testing.T) {
	n, a, b := alone(t)
	r := n.r[1]
	must(t, unix.Mkfifo(r.path("pipe"), 0o600))
	pipe, err := unix.Open(r.path("pipe"), unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { _ = unix.Close(pipe) })
	for err == nil {
		_, err = unix.Write(pipe, []byte("x"))
	}
	r.wrapper = []string{"sh", "-c", `exec "$@" 2>"$0"`, r.path("pipe")}
	n.start()
	bothWays(a, b, everyMode...).expectWhole()
}

func TestAStalledDiskStopsNothing(t *testing.T) {
	n, a, b := alone(t)
	r := n.r[1]
	if _, err := os.Stat("/dev/loop-control"); err != nil {
		testenv.Missing(t, "this needs loop devices: %v", err)
	}
	disk := r.path("disk")
	must(t, os.Mkdir(disk, 0o700))
	r.run("", testenv.NeedTool(t, "mkfs.ext4"), "-q", r.path("image"), "8M")
	// The mount ends with the router. The last --socket counts.
	r.wrapper = []string{"unshare", "--mount", "sh", "-c", `mount -o loop "$0/image" "$0/disk" && exec "$@" --socket "$0/disk/s"`, r.dir}
	r.launch()
	inside := fmt.Sprintf("/proc/%d/root%s", r.process.Process.Pid, disk)
	must(t, os.Symlink(inside+"/s", r.path("s")))
	r.awaitAnswer()
	all := bothWays(a, b, everyMode...)
	r.run("", "sh", "-c", `"$0" --freeze "$1" && sleep 5 && "$0" --unfreeze "$1"`, testenv.NeedTool(t, "fsfreeze"), inside)
	all.expectWhole()
}

func TestARouterThatIsOutOfFileDescriptorsSaysSo(t *testing.T) {
	n, a, b := alone(t)
	r := n.r[1]
	n.start()
	all := bothWays(a, b, bidirGroup)
	var before unix.Rlimit
	must(t, unix.Prlimit(r.process.Process.Pid, unix.RLIMIT_NOFILE, nil, &before))
	must(t, unix.Prlimit(r.process.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3, Max: before.Max}, nil))
	answer := make(chan error, 1)
	go func() {
		_, err := control.Show(t.Context(), r.path("s"), control.Query{Topic: status.Limits})
		answer <- err
	}()
	await(t, "the warning", func() bool { return strings.Contains(r.log(), "out of file descriptors") })
	must(t, unix.Prlimit(r.process.Process.Pid, unix.RLIMIT_NOFILE, &before, nil))
	must(t, <-answer)
	all.expectWhole()
}
