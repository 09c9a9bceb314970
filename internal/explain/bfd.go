package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/status"
)

// BFDSharing says what a router does about another program that has BFD's port.
const BFDSharing = "Phloem leaves the port to it, follows the sessions that it has with a neighbour, and runs its own with the other neighbours"

// unanswered is for how many seconds a new session may be down before that is worth telling.
const unanswered = 6

// BFDFaults lists what is amiss with BFD, whether or not it keeps packets from arriving.
func BFDFaults(state status.BFDState) (faults []status.Problem) {
	if state.Error != "" {
		faults = append(faults, status.Problem{
			Cause: "bfd-error", Text: "BFD cannot hear new peers: " + state.Error + ".", Mend: "Give the router CAP_NET_RAW and enough open files.",
		})
	}
	if state.PortTaken {
		faults = append(faults, status.Problem{
			Cause: "bfd-port-taken", Text: "Another program, such as FRR's bfdd, has UDP port 3784. " + BFDSharing + ".",
			Mend: `A followed session has that program's timers and does not show a frozen Phloem: in FRR set "receive-interval" and "transmit-interval" ` +
				`for the peer, or remove the peer there to leave it to Phloem.`,
		})
	}
	if state.Unwatched > 0 {
		faults = append(faults, status.Problem{
			Cause: "bfd-limit", Text: fmt.Sprintf("The limit on BFD sessions is reached, and leaves %d unwatched.", state.Unwatched),
			Mend: `Raise "bfd-sessions" under "limits", or find what fills it; see "phloem show bfd".`,
		})
	}
	for _, s := range state.Sessions {
		if p := sessionFault(s); p.Cause != "" {
			faults = append(faults, p)
		}
	}
	return faults
}

func sessionFault(s status.BFDSession) status.Problem {
	p := status.Problem{Interface: s.Interface, Peer: s.Peer}
	switch {
	case s.Failed:
		p.Cause = "bfd-down"
		p.Text = fmt.Sprintf("The BFD session with %s on %s has failed, so no route leads through that router: %s.", s.Peer, s.Interface, s.Reason)
		p.Mend = `Check that router, the link, and that UDP port 3784 passes both ways. If it has gone for good, remove "bfd" from the interface, reload, and put it back.`
	case s.State == "up" || s.State == "admin-down" || s.Age < unanswered && s.Error == "" && s.Dropped == "":
		return status.Problem{}
	default:
		p.Cause = "bfd-not-up"
		p.Text = fmt.Sprintf("The BFD session with %s on %s is not up, so only Hellos would show that router's death: %s.", s.Peer, s.Interface, s.Reason)
		p.Mend = `Switch BFD on at that router ("bfd" on Phloem's interface, "ip pim bfd" on FRR's), and let UDP port 3784 pass both ways.`
	}
	if s.Dropped != "" {
		p.Text += " Its packets arrive, and are dropped as " + s.Dropped + "."
	}
	if s.Dropped == "authentication" {
		p.Mend = "Phloem has no BFD authentication, so switch that off at the peer."
	}
	if s.Error != "" {
		p.Text += " This router's cannot be sent: " + s.Error + "."
	}
	return p
}

// diagnoseBFD takes a failure for a problem only if it has left the router without a route.
func (x Explainer) diagnoseBFD() {
	if x.BFD == nil {
		return
	}
	for _, p := range BFDFaults(*x.BFD) {
		lost := func(path status.Path) bool {
			return !path.Reachable && strings.HasSuffix(path.Reason, " "+p.Interface+", "+status.BFDFailed)
		}
		if p.Cause == "bfd-down" && slices.ContainsFunc(x.Paths, lost) {
			x.Add(p)
		} else if len(x.Warnings) < maxDrops {
			x.Warnings = append(x.Warnings, p)
		}
	}
}
