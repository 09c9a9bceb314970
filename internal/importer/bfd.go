package importer

import (
	"cmp"
	"time"
)

// bfdTimers are those of a profile, a template or an interface. Zero stands for the default, which is Phloem's too.
type bfdTimers struct {
	receive, transmit time.Duration
	multiplier        int64
	lines             []*line
}

const bfdInterval = 300 * time.Millisecond

func (c *converter) profile(name string) *bfdTimers {
	if c.profiles[name] == nil {
		c.profiles[name] = &bfdTimers{}
	}
	return c.profiles[name]
}

func openProfile(s statement) {
	s.ifUnused = "no session that carries over has these timers"
	t := s.profile(s.word("name"))
	t.lines = append(t.lines, s.line)
	s.open(profileMode).timers = t
}

// read takes whichever of "#rx", "#tx" and "#multiplier" a statement has.
func (t *bfdTimers) read(s statement) *bfdTimers {
	if s.has("rx") {
		t.receive = s.time("rx", time.Millisecond)
	}
	if s.has("tx") {
		t.transmit = s.time("tx", time.Millisecond)
	}
	if s.has("multiplier") {
		t.multiplier = s.count("multiplier")
	}
	t.lines = append(t.lines, s.line)
	return t
}

// enableBFD switches it on for a link, with the timers that the statement has or names, or else with the link's.
func (s statement) enableBFD(l *link) {
	t := l.timers
	if s.has("profile") {
		if t = s.profile(s.word("profile")); len(t.lines) == 0 {
			s.differs("the file has no profile %s, so the timers are the defaults", s.word("profile"))
		}
	} else if s.has("rx") {
		t = new(bfdTimers).read(s)
	}
	bfd := l.settings.at("bfd").cite(s.line)
	if bfd.keepEmpty = true; t == nil {
		if s.product == nxos {
			bfd.setDefault("interval", 50*time.Millisecond)
		}
		return
	}
	from := append([]*line{s.line}, t.lines...)
	bfd.cite(from...)
	receive, transmit := cmp.Or(t.receive, bfdInterval), cmp.Or(t.transmit, bfdInterval)
	if slower := max(receive, transmit); slower != bfdInterval {
		bfd.set("interval", slower, s.line)
	}
	if receive != transmit {
		s.differs("Phloem has one interval for both directions, and takes the slower, %s", max(receive, transmit))
	}
	if t.multiplier != 0 {
		bfd.set("multiplier", t.multiplier, s.line)
	}
}
