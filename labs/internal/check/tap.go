package check

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/labs/internal/capture"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A tap hears what passes one interface, in both directions.
type tap struct {
	*capture.Listener
	linkLog linkLog
}

type taps map[topology.Endpoint]*tap

// openTaps listens on the links. The caller closes the result even after an
// error.
func (c *Checker) openTaps(links []topology.Endpoint) (taps, error) {
	all, known := taps{}, deviceCache{}
	for _, link := range links {
		if all[link] != nil {
			continue
		}
		t, err := c.openTap(link, known)
		if err != nil {
			return all, err
		}
		all[link] = t
	}
	return all, nil
}

func (all taps) close() {
	for _, t := range all {
		t.Close()
	}
}

func (c *Checker) openTap(link topology.Endpoint, known deviceCache) (*tap, error) {
	names, err := c.names(link, known)
	if err != nil {
		return nil, fmt.Errorf("listening on %s: %w", link, err)
	}
	t := &tap{linkLog: linkLog{names: names}}
	opaque := c.opaqueOn(link)
	t.Listener, err = c.listen(link, func(from topology.Endpoint, frame []byte) {
		// A frame is from the router at the link's end, or through a bridge from the only one that there is.
		if slices.Contains(opaque, from.Node) {
			names.learn(frame, from.Node)
		} else if len(opaque) == 1 {
			names.learn(frame, opaque[0])
		}
		t.linkLog.add(frame)
	})
	return t, err
}

// opaqueOn lists the opaque routers that share a link with an interface.
func (c *Checker) opaqueOn(link topology.Endpoint) []string {
	segment := c.lab.Segment(link)
	return c.lab.Names(func(n *topology.Node) bool {
		return n.Opaque && slices.ContainsFunc(segment, func(end topology.Endpoint) bool { return end.Node == n.Name })
	})
}

// heard returns everything that has passed a link up to now, or an error if something was missed.
func (all taps) heard(link topology.Endpoint) (h linkLog, err error) {
	if err := all[link].Inspect(func() { h = all[link].linkLog.clone() }); err != nil {
		return h, fmt.Errorf("listening on %s: %w", link, err)
	}
	return h, nil
}

// listen hands over each frame that passes an interface, with the end of the link that sent it.
// That is the zero Endpoint for a frame that arrives at an interface which is no link's end.
//
// A vendor's router may have renamed its interface, or pass its kernel by. So where the other
// end of the link is an ordinary one, that is the place to listen.
func (c *Checker) listen(at topology.Endpoint, use func(from topology.Endpoint, frame []byte)) (*capture.Listener, error) {
	near := at
	far, linked := c.lab.Peer(at)
	if linked && c.lab.Node(near.Node).Opaque && (!c.lab.Node(far.Node).Opaque || !c.namespace(near.Node).Exists()) {
		near, far = far, near
	}
	l, err := capture.Listen(c.namespace(near.Node), near.Interface, func(f capture.Frame) {
		if f.Outgoing {
			use(near, f.Data)
		} else {
			use(far, f.Data)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("listening on %s: %w", at, err)
	}
	return l, nil
}

// trace tells how the step's stream left each interface that the step names.
func trace(step expect.Step, taps taps) ([]report.Passage, error) {
	send, ok := step.Action.(expect.Send)
	if !ok || len(step.Trace) == 0 {
		return nil, nil
	}
	passages := []report.Passage{}
	for _, end := range step.Trace {
		h, err := taps.heard(end)
		if err != nil {
			return nil, err
		}
		passages = append(passages, h.sentBy(end, send.Groups)...)
	}
	return passages, nil
}

func (h linkLog) sentBy(end topology.Endpoint, groups []netip.Addr) []report.Passage {
	var passages []report.Passage
	note := func(how, from string, packets int) {
		i := slices.IndexFunc(passages, func(p report.Passage) bool { return p.How == how && p.From == from })
		if i >= 0 {
			passages[i].Packets += packets
		} else if packets > 0 {
			passages = append(passages, report.Passage{Link: end.String(), How: how, From: from, Packets: packets})
		}
	}
	for _, group := range groups {
		marked, _ := h.count(expect.Packets{Channel: expect.Channel{Group: group}, By: end.Node, UMP: expect.Any})
		plain, _ := h.count(expect.Packets{Channel: expect.Channel{Group: group}, By: end.Node, UMP: expect.None})
		note(report.UMP, end.Node, marked)
		note(report.Native, end.Node, plain)
		for _, m := range h.messages {
			if m.Type == "register" && m.by == end.Node && slices.Contains(m.groups, group) {
				note(report.Register, m.From, 1)
			}
		}
	}
	return passages
}
