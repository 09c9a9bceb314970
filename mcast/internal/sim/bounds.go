package sim

import (
	"errors"
	"fmt"
	"time"
)

// Bounds are what holds at every instant, whatever is wrong with the network.
type Bounds struct {
	// Crossings is how often one packet may cross one link.
	Crossings int
	// A link may carry each packet of a stream more than once for Duplicating, or for so
	// many Packets if they take longer.
	Duplicating time.Duration
	Packets     int
	// Share is how many of a stream's packets in any minute a link may carry more than once.
	Share float64
}

// CheckBounds judges every packet that has been streamed.
func (n *Network) CheckBounds(b Bounds) error {
	var errs []error
	for _, s := range n.streams {
		for _, l := range s.repeatedOn {
			errs = append(errs, s.checkBounds(l, b))
		}
	}
	return errors.Join(errs...)
}

func (s *Stream) checkBounds(l *Link, b Bounds) error {
	perMinute := int(time.Minute / s.interval)
	run, inMinute := 0, 0
	for i, copies := range s.Packets {
		if run, inMinute = run+1, inMinute+1; copies[l] < 2 {
			run, inMinute = 0, inMinute-1
		}
		if i >= perMinute && s.Packets[i-perMinute][l] >= 2 {
			inMinute--
		}
		switch at, lasted := s.began+time.Duration(i)*s.interval, time.Duration(run)*s.interval; {
		case copies[l] > b.Crossings:
			return fmt.Errorf("%w: %s's packet of %v crossed %s %d times", ErrLoop, s.Sender.Name, at, l.Name, copies[l])
		case lasted > b.Duplicating && run > b.Packets:
			return fmt.Errorf("%w: %s has carried duplicates of %s's packets since %v", ErrDelivery, l.Name, s.Sender.Name, at-lasted)
		case inMinute > b.Packets && float64(inMinute) > b.Share*float64(perMinute):
			return fmt.Errorf("%w: %s carried %d of %s's packets more than once in the minute before %v", ErrDelivery, l.Name, inMinute, s.Sender.Name, at)
		}
	}
	return nil
}
