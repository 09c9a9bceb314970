package report

// A Cost is what was measured of one part of a lab that compares its parts.
type Cost struct {
	Part string `json:"part"`
	// Mode is that of the groups' entries, and absent if no router held one.
	Mode string `json:"mode,omitempty"`
	// Passed is true if all of the part's own steps did. Otherwise the rest is incomplete.
	Passed bool `json:"passed"`
	// These are over all of its sends and all receivers.
	Expected   int `json:"expected"`
	Received   int `json:"received"`
	Duplicates int `json:"duplicates"`
	// State is taken after each send.
	State []State `json:"state"`
	// Standing counts, by type, the messages that the mode needs with no group in use, since
	// the routers started. Signalling counts its others, during the part's steps.
	Standing   map[string]int `json:"standing"`
	Signalling map[string]int `json:"signalling"`
	// First is the sends whose hosts had not sent before in the part, and Settled its last send.
	First   Traffic `json:"first"`
	Settled Traffic `json:"settled"`
}

// A State is the forwarding entries for a part's groups, once so many addresses have sent.
type State struct {
	Senders int    `json:"senders"`
	Entries int    `json:"entries"`
	Routers []Held `json:"routers"`
}

// Held is one router's share of a State.
type Held struct {
	Router  string `json:"router"`
	Entries int    `json:"entries"`
}

// Traffic is what became of some packets.
type Traffic struct {
	Sent int `json:"sent"`
	// Lost counts a packet once for each receiver that missed it.
	Lost int `json:"lost"`
	// Copies is the sum of Links, and Tunnelled those of them that were inside another packet.
	Copies    int    `json:"copies"`
	Tunnelled int    `json:"tunnelled"`
	Links     []Load `json:"links"`
	// The hops are how far the TTL had fallen at the receivers.
	MeanHops    float64 `json:"mean_hops"`
	LongestHops int     `json:"longest_hops"`
}

// A Load is the packets that crossed a link with no host on it, in each direction.
type Load struct {
	From    string `json:"from"`
	To      string `json:"to"`
	Forward int    `json:"forward"`
	Back    int    `json:"back"`
}

// Spread returns how many links carried anything, and the most that one carried.
func (t Traffic) Spread() (used, busiest int) {
	for _, l := range t.Links {
		used, busiest = used+min(1, l.Forward+l.Back), max(busiest, l.Forward+l.Back)
	}
	return used, busiest
}
