package check

import (
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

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
