package faults_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
)

func (r *router) traffic(name string) status.LinkTraffic {
	r.t.Helper()
	rows := r.show(status.Interfaces).Interfaces
	return *rows[slices.IndexFunc(rows, func(i status.Interface) bool { return i.Name == name })].Traffic
}

func (r *router) processorTime() time.Duration {
	r.t.Helper()
	const wholeProcess = 2 // as in clock_getcpuclockid(3)
	var used unix.Timespec
	must(r.t, unix.ClockGettime(int32(^r.process.Process.Pid<<3|wholeProcess), &used))
	return time.Duration(used.Nano())
}

// A topRun is "phloem top --json", which ends with the test at the latest.
type topRun struct {
	mu      sync.Mutex
	samples []status.Top
	// delays has the time from the end of each one's interval to its arrival.
	delays []time.Duration
}

func (r *router) runTop(interval string) *topRun {
	r.t.Helper()
	run, command := &topRun{}, exec.CommandContext(r.t.Context(), phloem, "top", "--json", "--count", "0", "--interval", interval, "--socket", r.path("s"))
	out, err := command.StdoutPipe()
	must(r.t, err)
	must(r.t, command.Start())
	go func() {
		for lines := json.NewDecoder(out); ; {
			var sample status.Top
			if lines.Decode(&sample) != nil {
				_ = command.Wait() // if that is early, a sample is awaited in vain
				return
			}
			run.mu.Lock()
			run.samples, run.delays = append(run.samples, sample), append(run.delays, time.Since(sample.Time))
			run.mu.Unlock()
		}
	}()
	return run
}

// await returns all samples, once some more have come.
func (run *topRun) await(t *testing.T, more int) (samples []status.Top, delays []time.Duration) {
	t.Helper()
	read := func() int {
		run.mu.Lock()
		defer run.mu.Unlock()
		samples, delays = slices.Clone(run.samples), slices.Clone(run.delays)
		return len(samples)
	}
	want := read() + more
	await(t, "top's samples", func() bool { return read() >= want })
	return samples, delays
}

// One host has the router hold the groups, and the other sends a packet to each while top runs. Sockets
// listen to every 500th, and to two streams. The test keeps the processors busy, so it runs alone.
func TestTopCostsNoPacketWithAHundredThousandGroups(t *testing.T) {
	const groups, batch, first = 100_000, 50, "239.16.0.0"
	for _, plane := range []string{"ebpf", "userspace"} {
		t.Run(plane, func(t *testing.T) {
			if plane == "userspace" && os.Getenv("PHLOEM_LONG") == "" {
				t.Skip("PHLOEM_LONG=true runs it")
			}
			n := newNetwork(t, 1)
			r, a := n.r[1], n.host(1)
			n.lan(9, 1)
			b, f := n.hostOn(9, 9), newForger(a)
			r.interfaces["lo"], r.sections["groups"] = []string{"address: 10.255.0.3/32"}, "[{range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.3}]"
			n.usePlane(plane)
			n.start()
			await(t, "the forger to be a neighbour", func() bool { f.hello(f.address); return *r.limit("neighbors").Used > 0 })
			r.awaitDF("h1", "10.1.0.1")
			for sent := 0; sent < groups; {
				for range 100 {
					f.joins(first, sent, batch)
					sent += batch
				}
				await(t, "the Joins to be heard", func() bool { return *r.limit("groups").Used == sent })
			}
			var some []netip.Addr
			for i := 0; i < groups; i += 500 {
				some = append(some, nth(first, i))
			}
			members, all := joinAll(a.node, some, a.link), bothWays(a, b, bidirGroup)
			r.measureStall("the Joins, before top")

			streamed := func() uint64 { return all[0].sender.Sent() + all[1].sender.Sent() }
			conn, unwanted, probes := b.udp(0), r.count("dropped", "no-receivers"), r.count("received", "multicast")-streamed()
			top := r.runTop("250ms")
			top.await(t, 1)
			for i := range groups {
				_, err := conn.WriteToUDPAddrPort(make([]byte, 4), netip.AddrPortFrom(nth(first, i), members.port))
				must(t, err)
				if i%1000 == 999 { // so that a busy machine's sockets do not overflow
					due := probes + streamed() + uint64(i)
					await(t, "the packets to arrive", func() bool { return r.count("received", "multicast") > due })
				}
			}
			top.await(t, 2)
			all.expectWhole()
			earlier, _ := top.await(t, 1)
			used := r.processorTime()
			samples, delays := top.await(t, 3)
			measured(t, "the router's processor time for a refresh", (r.processorTime()-used)/time.Duration(len(samples)-len(earlier)))
			r.measureStall("top too")
			measured(t, "the slowest refresh", slices.Max(delays))
			measured(t, "the median refresh once every group has had a packet", slices.Sorted(slices.Values(delays[len(earlier):]))[1])

			if missing, repeated := members.tally(); missing+repeated > 0 {
				t.Errorf("%d groups got nothing, and %d packets came twice", missing, repeated)
			}
			if near, far := r.traffic("h1"), r.traffic("lan9"); near.In.Packets+far.In.Packets-unwanted != near.Out.Packets+far.Out.Packets || near.Out.Packets < groups {
				t.Errorf("the links have %+v and %+v, and %d packets came before their members", near, far, unwanted)
			}
			seen := 0
			for _, s := range samples {
				if seen += s.ActiveGroups; slices.ContainsFunc(s.Groups, func(g status.GroupRate) bool { return g.Group.Addr() == addr(bidirGroup) }) {
					seen--
				}
			}
			if seen != groups {
				t.Errorf("top has seen traffic in %d groups", seen)
			}
		})
	}
}

func TestTopAndShowRoutesHaveTheRatesOfAStream(t *testing.T) {
	n, a, b := alone(t)
	r := n.r[1]
	n.start()
	s, dying := join(a, ssmGroup, b).establish(), join(b, bidirGroup)
	dying.config.TTL = 1
	dying.send()
	typed := func(words ...string) (string, error) {
		return r.try("", slices.Concat([]string{phloem}, words, []string{"--socket", r.path("s")})...)
	}
	// On a busy machine the sender falls behind and catches up, so one measurement that is right will do.
	const about = `(9\d\d|1\.0\dk)`
	awaitText := func(pattern string, words ...string) {
		t.Helper()
		await(t, fmt.Sprint(words, " to match ", pattern), func() bool {
			out, err := typed(words...)
			must(t, err)
			t.Log(out)
			return !strings.Contains(out, "\x1b") && regexp.MustCompile("(?m)"+pattern).MatchString(out)
		})
	}
	awaitText(`^232\.1\.1\.1 +10\.1\.0\.9 +`+about+` [^$]*^h1 +`+about+` +\S+ +0 +0$[^$]*^ttl-expired +data +`+about, "top")
	awaitText(`PPS +BPS$[^$]*^232\.1\.1\.1 .* `+about+` +\S+$`, "show", "routes")
	awaitText(`\A(\{.*\}\n){3}\z`, "top", "--json", "--count", "3", "--interval", "100ms", "--vrf", "default")
	if out, err := typed("top", "--vrf", "red"); err == nil || !strings.Contains(out, `lists no VRF "red"`) {
		t.Errorf("%v: %s", err, out)
	}

	top := r.runTop("100ms")
	top.await(t, 1)
	s.expectWhole()
	r.sections["dataplane"] = "userspace"
	r.reload()
	s.send()
	await(t, "top to follow the data plane", func() bool {
		samples, _ := top.await(t, 1)
		last := samples[len(samples)-1]
		return last.Dataplane == "userspace" && last.ActiveGroups == 1
	})
}

// A pty is a terminal, and what has been written to it.
type pty struct {
	master, slave *os.File

	mu      sync.Mutex
	written []byte
}

func openPTY(t *testing.T) *pty {
	t.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	must(t, err)
	must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	must(t, err)
	p := &pty{master: os.NewFile(uintptr(fd), "ptmx")}
	p.slave, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { _, _ = p.slave.Close(), p.master.Close() })
	go func() {
		for text := make([]byte, 4096); ; {
			n, err := p.master.Read(text)
			if err != nil {
				return
			}
			p.mu.Lock()
			p.written = append(p.written, text[:n]...)
			p.mu.Unlock()
		}
	}()
	return p
}

func (p *pty) await(t *testing.T, text string) {
	t.Helper()
	await(t, fmt.Sprintf("the terminal to get %q", text), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return strings.Contains(string(p.written), text)
	})
}

func TestTopFollowsATerminalsSizeAndRestoresIt(t *testing.T) {
	n, _, _ := alone(t)
	r := n.r[1]
	n.start()
	for _, ending := range []string{"q", "\x03", "SIGTERM", "the router stops"} {
		p := openPTY(t)
		fd := int(p.slave.Fd())
		must(t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: 80}))
		before, err := unix.IoctlGetTermios(fd, unix.TCGETS)
		must(t, err)
		command := exec.CommandContext(t.Context(), phloem, "top", "--interval", "100ms", "--socket", r.path("s"))
		command.Stdin, command.Stdout, command.Stderr, command.Env = p.slave, p.slave, p.slave, []string{"TERM=xterm"}
		command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
		must(t, command.Start())
		p.await(t, "OUT-BPS")
		must(t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 30, Col: 80}))
		p.await(t, "\x1b[30;1H")
		want := 0
		switch ending {
		case "SIGTERM":
			err = command.Process.Signal(syscall.SIGTERM)
		case "the router stops":
			r.end(syscall.SIGTERM)
			p.await(t, "\x1b[?1049lthe router on")
			want = 1
		default:
			_, err = p.master.WriteString(ending)
		}
		must(t, err)
		p.await(t, "\x1b[?25h\x1b[?1049l")
		_ = command.Wait() // its status is checked
		if after, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil || *after != *before || command.ProcessState.ExitCode() != want {
			t.Errorf("after %q top has ended with %v, and left %+v for %+v: %v", ending, command.ProcessState, after, before, err)
		}
	}
}
