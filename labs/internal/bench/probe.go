package main

import (
	"slices"
	"time"
)

// A probe finds out which flows get from one host to another.
type probe struct {
	from, to *tester
	// marks counts those given out, so that no late packet passes for a new one.
	marks uint32
	// gap is the time between two tries of a flow that is not yet forwarded. In the
	// guest each try takes the one CPU from the routers.
	gap time.Duration
}

func newProbe(from, to *node) *probe {
	gap := map[string]time.Duration{host: 100 * time.Microsecond, guest: time.Millisecond}[from.s.kernel]
	return &probe{from: from.tester(), to: to.listener(), gap: gap}
}

// A sweep has one packet for each of some flows.
type sweep struct {
	*probe
	first  uint32
	frames [][]byte
	copies []int // how often each has arrived
	missed int
}

// sweep does the work that is not to be timed.
func (p *probe) sweep(flows []flow) *sweep {
	w := &sweep{probe: p, first: p.marks, copies: make([]int, len(flows)), missed: len(flows)}
	for _, f := range flows {
		w.frames = append(w.frames, p.from.datagram(f, dataPort, smallFrame, p.marks))
		p.marks++
	}
	return w
}

func (w *sweep) note(mark uint32) {
	if at := mark - w.first; at < uint32(len(w.copies)) {
		if w.copies[at]++; w.copies[at] == 1 {
			w.missed--
		}
	}
}

// once sends each packet once, in bursts with a pause after each, and returns how many
// were lost.
func (w *sweep) once(burst int, pause time.Duration) int {
	for frames := range slices.Chunk(w.frames, burst) {
		w.from.send(frames...)
		time.Sleep(pause)
		w.to.receive(0, w.note)
	}
	for before := -1; w.missed > 0 && w.missed != before; {
		before = w.missed
		w.to.receive(time.Second, w.note)
	}
	return w.missed
}

// complete repeats the packets until each has arrived, or until a time has passed. It
// sends more at once while they arrive, and one at a time while none does.
func (w *sweep) complete(limit time.Duration) bool {
	began, window := time.Now(), 1
	var burst [][]byte
	for next := 0; w.missed > 0 && time.Since(began) < limit; {
		for w.copies[next] > 0 {
			next++
		}
		burst = burst[:0]
		for at := next; at < len(w.frames) && len(burst) < window; at++ {
			if w.copies[at] == 0 {
				burst = append(burst, w.frames[at])
			}
		}
		before := w.missed
		w.from.send(burst...)
		w.to.receive(max(w.gap, time.Since(began)/200), w.note)
		window = max(1, min(batchSize, 2*(before-w.missed)))
	}
	return w.missed == 0
}

// join reports the groups of some flows until all are forwarded.
func (p *probe) join(flows []flow) {
	w, reports := p.sweep(flows), p.to.reports(flows)
	p.from.s.await("the groups to be forwarded", func() bool {
		p.to.send(reports...)
		return w.complete(time.Second)
	})
}

// establish waits for the elections and routes that any group needs.
func (p *probe) establish() {
	p.join([]flow{{p.from.address, nthGroup(-2)}})
}
