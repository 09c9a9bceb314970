package sparse

import "github.com/phloem-router/phloem/mcast/internal/merge"

func (s *source) reviewMerger() {
	twoWays := s.joined && s.rpf().Addr.IsValid() && s.root.link != s.group.rp.link && !s.root.direct()
	switch {
	case !twoWays:
		s.endMerger()
	case s.merger == nil && !s.spt && len(s.sharedOlist()) > 0:
		s.merger = merge.New(s.group.mode.env.Timers, func() {
			s.advanceMerger()
			s.Update()
		}, s.group.mode.env.Emit)
	}
}

func (s *source) endMerger() {
	if s.merger != nil {
		s.merger.Stop()
		s.merger = nil
	}
}

// setSPTBit also ends the overlap of any merger.
func (s *source) setSPTBit() {
	if !s.spt && s.merger != nil {
		s.merger.StartTail()
	}
	s.spt = true
}

// advanceMerger ends the overlap or the tail.
func (s *source) advanceMerger() {
	if s.spt {
		s.endMerger()
	} else {
		s.setSPTBit()
	}
}
