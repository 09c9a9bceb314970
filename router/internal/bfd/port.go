package bfd

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"time"
)

// The port is looked at every portInterval, and when a packet gives cause, but no more often than every portGap.
const portInterval, portGap = time.Second, 50 * time.Millisecond

// watchPort tells of each change in whether another program has the port. It closes checked after the first look.
func watchPort(ctx context.Context, check <-chan struct{}, checked chan<- struct{}, changed func(taken bool)) {
	taken := isPortTaken()
	if taken {
		changed(taken)
	}
	close(checked)
	for {
		select {
		case <-ctx.Done():
			return
		case <-check:
		case <-time.After(portInterval):
		}
		if isPortTaken() != taken {
			taken = !taken
			changed(taken)
		}
		time.Sleep(portGap)
	}
}

// The other program's attempts at sessions are looked for so long in each attemptPeriod. That outlasts the gap between two packets.
const attemptWindow, attemptPeriod = 1100 * time.Millisecond, 3 * time.Second

// watchOther passes on those attempts while the port is taken.
func (s *Service) watchOther(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(attemptPeriod - attemptWindow):
		}
		if !s.portTaken.Load() {
			continue
		}
		window, cancel := context.WithTimeout(ctx, attemptWindow)
		_ = watchAttempts(window, func(a attempt) { // it ends with an error in any case
			select {
			case s.attempts <- a:
				s.wake()
			default:
			}
		})
		cancel()
	}
}

// isPortTaken reads the kernel's lists, since to try the port could keep it from a program that is just starting.
func isPortTaken() bool {
	suffix := fmt.Appendf(nil, ":%04X", port)
	for _, name := range []string{"udp", "udp6"} {
		text, _ := os.ReadFile("/proc/thread-self/net/" + name) // the second is absent without IPv6
		for line := range bytes.Lines(text) {
			if fields := bytes.Fields(line); len(fields) > 1 && bytes.HasSuffix(fields[1], suffix) {
				return true
			}
		}
	}
	return false
}
