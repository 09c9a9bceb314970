package control

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"

	"github.com/phloem-router/phloem/internal/terminal"
)

// What can be cleared.
const (
	ClearCounters = "counters"
	ClearNeighbor = "neighbor"
	ClearGroup    = "group"
)

// A Clearing asks a router to forget something.
type Clearing struct {
	What, VRF string
	// Address is the neighbour or the group, and Interface may narrow the first.
	Address   netip.Addr
	Interface string
}

// ParseClearing checks its parts, of which those that are not needed are empty.
func ParseClearing(what, vrf, address, link string) (c Clearing, err error) {
	c = Clearing{What: what, VRF: vrf, Interface: link}
	switch {
	case what != ClearNeighbor && link != "":
		err = errors.New("only a neighbor is cleared by interface")
	case what == ClearNeighbor:
		c.Address, err = ParseAddress(address)
	case what == ClearGroup:
		c.Address, _, err = ParseChannel(address, "")
	case what != ClearCounters:
		err = fmt.Errorf("%q cannot be cleared; use counters, neighbor or group", what)
	case address != "":
		err = errors.New("the counters are cleared all together, and take no address")
	}
	return c, err
}

// Clear returns once the router has acted.
func Clear(ctx context.Context, socket string, c Clearing) error {
	values := url.Values{"interface": {c.Interface}}
	if c.Address.IsValid() {
		values.Set("address", c.Address.String())
	}
	err := ask(ctx, socket, http.MethodPost, inVRF(c.VRF, "clear/"+c.What, values), &struct{}{})
	if refused, ok := errors.AsType[refusal](err); ok {
		return errors.New(terminal.Escape(refused.text))
	}
	return err
}

func (h Handlers) clear(w http.ResponseWriter, r *http.Request) {
	c, err := ParseClearing(r.PathValue("what"), r.PathValue("vrf"), r.URL.Query().Get("address"), r.URL.Query().Get("interface"))
	if err != nil {
		respond(w, http.StatusBadRequest, failure{err.Error()})
		return
	}
	conclude(w, struct{}{}, h.Clear(r.Context(), c))
}
