package expect

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

const network = `name: demo
topology:
  defaults: {kind: linux, network-mode: none, image: phloem-host}
  nodes:
    r1: &router {image: phloem, binds: ["r.yml:/etc/phloem/phloem.yml"]}
    r2: *router
    h1: {exec: [ip address add 10.1.0.250/24 dev eth1]}
    h2: {exec: [ip address add 10.2.0.10/24 dev eth1]}
    h3: {exec: [ip address add 10.2.0.12/24 dev eth1]}
  links:
    - endpoints: ["r1:eth1", "h1:eth1"]
    - endpoints: ["r1:eth2", "h2:eth1"]
    - endpoints: ["r2:eth1", "h3:eth1"]
`

// read puts the steps on line 3 and below, after one in which h2 joins.
func read(steps ...string) (*Plan, error) {
	return readFile("steps:\n- join: {hosts: h2, group: 239.1.1.1}\n- " + strings.Join(steps, "\n- "))
}

func readFile(text string) (*Plan, error) { return readLab(network, text) }

func readLab(network, text string) (*Plan, error) {
	lab, err := folder.New(fstest.MapFS{"a.clab.yml": {Data: []byte(network)}, "r.yml": {}, fileName: {Data: []byte(text)}}, "")
	if err != nil {
		return nil, err
	}
	t, err := topology.Read(lab)
	if err != nil {
		return nil, err
	}
	return Read(lab, t)
}

func TestDefaultsFollowTheEarlierSteps(t *testing.T) {
	plan, err := read(
		"join: {hosts: [h1, h3], group: 239.1.1.1}",
		"leave: {hosts: h1, group: 239.1.1.1}",
		"send: {from: h1, group: 239.1.1.1}",
		"{kill: r1, wait: {entry: {group: 239.1.1.1, out: []}}, timeout: 2s}")
	if err != nil {
		t.Fatal(err)
	}
	send, entry := plan.Steps[3].Action.(Send), plan.Steps[4].Wait[0].Claim.(Entry)
	got := fmt.Sprintln(send.To, send.Count, send.Rate, send.Sources, plan.Steps[3].Timeout, plan.Steps[3].Place,
		entry.At, entry.Out != nil, plan.Steps[4].Timeout, plan.Steps[4].Name)
	if want := "[h2 h3] 20 200 1 5s expect.yml:5 [r2] true 2s Kill r1\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
}

func TestOnlyFaultsThatAreNotUndoneAreLasting(t *testing.T) {
	steps := []string{"{stop: r2, expect: {entries: {count: 1}}}"}
	for _, command := range []string{
		"link set eth1 down", "link set eth2 down", "link set eth1 up",
		"route add 10.9.0.0/16 dev eth1", "route add 10.9.0.0/16 dev eth1 metric 5", "route del 10.9.0.0/16",
		"address add 10.9.0.1/24 dev lo", "address del 10.9.0.1/24 dev lo",
	} {
		steps = append(steps, "exec: {node: r1, command: ip "+command+"}")
	}
	plan, err := read(steps...)
	if err != nil {
		t.Fatal(err)
	}
	want := "Stop r2; On r1: ip link set eth2 down; On r1: ip route add 10.9.0.0/16 dev eth1 metric 5"
	if got := strings.Join(plan.Lasting, "; "); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

var mistakes = []struct{ step, want string }{
	{"kill: r1",
		`expect.yml:2:1: steps: nothing is checked; add a step with send, wait or expect`},
	{"name: idle",
		`expect.yml:3:3: steps[1]: the step does nothing; give it wait, expect or one of: join, leave, send, exec, kill, stop, replace, urd`},
	{"{name: idle, wait: []}",
		`expect.yml:3:3: steps[1]: the step does nothing; give it wait, expect or one of: join, leave, send, exec, kill, stop, replace, urd`},
	{"sned: {}",
		`expect.yml:3:3: steps[1]: unknown key "sned"; did you mean "send"?`},
	{"{kill: r1, stop: r2}",
		`expect.yml:3:14: steps[1]: "kill" and "stop" cannot share an item; start a new one with "- "`},
	{"kill: h1",
		`expect.yml:3:9: steps[1].kill: "h1" is not a router of this lab; use one of: r1, r2`},
	{"{kill: r1, wait: {entries: {at: r1, count: 0}}}",
		`expect.yml:3:35: steps[1].wait.entries.at: r1 is no longer running at this step`},
	{"join: {hosts: h2, group: 239.1.1.1}",
		`expect.yml:3:17: steps[1].join.hosts: h2 has already joined 239.1.1.1`},
	{"join: {hosts: [], group: 239.1.1.1}",
		`expect.yml:3:17: steps[1].join.hosts: the list is empty`},
	{"join: {hosts: h1, group: 224.0.0.5}",
		`expect.yml:3:28: steps[1].join.group: 224.0.0.5 is not a group that routers forward; use 224.0.1.0 to 239.255.255.255`},
	{"leave: {hosts: h1, group: 239.1.1.1}",
		`expect.yml:3:18: steps[1].leave.hosts: h1 has not joined 239.1.1.1`},
	{"exec: {node: r1, command: ip link set eth7 down}",
		`expect.yml:3:29: steps[1].exec.command: "eth7" is not an interface of r1; use one of: lo, eth1, eth2`},
	{"send: {from: h1, group: 239.1.1.1, ttl: 0}",
		`expect.yml:3:43: steps[1].send.ttl: "0" is not a whole number from 1 to 255`},
	{"exec: {node: r1, command: wg setconf eth1 /etc/wg0.conf}",
		`expect.yml:3:29: steps[1].exec.command: a step reads no file; put this command under the node's exec`},
	{"exec: {node: r1, command: ip link add vx type vxlan id 1 dev eth7}",
		`expect.yml:3:29: steps[1].exec.command: "eth7" is not an interface of r1; use one of: lo, eth1, eth2`},
	{"send: {from: r1, group: 239.1.1.1}",
		`expect.yml:3:16: steps[1].send.from: "r1" is not a host of this lab; use one of: h1, h2, h3`},
	{"send: {from: [h1, h1], group: 239.1.1.1}",
		`expect.yml:3:21: steps[1].send.from[1]: h1 is listed twice`},
	{"send: {from: h2, group: 239.1.1.1}",
		`expect.yml:3:27: steps[1].send.group: no other host has joined 239.1.1.1; add a join step, or write "to: []" if that is meant`},
	{"send: {from: h1, group: 239.1.1.1, count: 0}",
		`expect.yml:3:45: steps[1].send.count: "0" is not a whole number from 1 to 1000000`},
	{"send: {from: h1, group: 239.1.1.1, sources: 6}",
		`expect.yml:3:47: steps[1].send.sources: h1 has room for 5 sources from its address 10.1.0.250/24 on`},
	{"send: {from: h2, to: h1, group: 239.1.1.1, sources: 3}",
		`expect.yml:3:55: steps[1].send.sources: the sources of h2 would include 10.2.0.12, which h3 has`},
	{"send: {from: h1, group: 239.1.1.1, allow: {lost: 1}}",
		`expect.yml:3:45: steps[1].send.allow: a bound needs its reason; add "reason:" and say why these packets cannot arrive exactly once`},
	{"send: {from: h1, group: 239.1.1.1, allow: {lost: 20, reason: luck}}",
		`expect.yml:3:52: steps[1].send.allow.lost: only 20 packets are sent, so this would pass with none delivered`},
	{"send: {from: h1, group: 239.1.1.1, during: [leave: {hosts: h2, group: 239.1.1.1}]}",
		`expect.yml:3:54: steps[1].send.during[0].leave: leave cannot happen during a stream; exec, kill, stop, replace, wait and expect can`},
	{"wait: {silence: {link: h1:eth1}}",
		`expect.yml:3:9: steps[1].wait: waiting does not make a link silent; put this under expect`},
	{"expect: {silence: {link: h1}}",
		`expect.yml:3:28: steps[1].expect.silence.link: "h1" is not NODE:INTERFACE, such as r1:eth1`},
	{"expect: {silence: {link: h1:eth2}}",
		`expect.yml:3:28: steps[1].expect.silence.link: "eth2" is not an interface of h1; use one of: lo, eth1`},
	{"expect: [silence: ]",
		`expect.yml:3:12: steps[1].expect[0].silence: needs a value`},
	{"expect: [{}]",
		`expect.yml:3:12: steps[1].expect[0]: the condition is empty; use one of: bgp, neighbors, rpf, df, dr, rp, bsr, msdp, sa, assert, member, entry, no-entry, entries, bfd, silence, data, messages, no-messages`},
	{"join: {hosts: h1, group: 232.1.1.1, source: h1}",
		`expect.yml:3:17: steps[1].join.hosts: h1 is the source, and no host hears itself`},
	{"leave: {hosts: h2, group: 239.1.1.1, source: h1}",
		`expect.yml:3:18: steps[1].leave.hosts: h2 has not joined 239.1.1.1 from h1`},
	{"send: {from: h1, group: 239.1.1.1, size: 20}",
		`expect.yml:3:44: steps[1].send.size: "20" is not a whole number from 112 to 65507`},
	{"wait: {no-messages: {link: h1:eth1, types: register}}",
		`expect.yml:3:9: steps[1].wait: waiting does not make a link silent; put this under expect`},
	{"wait: {entry: {group: 239.1.1.1, tree: source}}",
		`expect.yml:3:42: steps[1].wait.entry.tree: only the entry of a source has this; add "source:" and a host's name`},
	{"wait: {rp: {group: 239.1.1.1}}",
		`expect.yml:3:14: steps[1].wait.rp: the key "rp" is missing`},
	{"wait: {df: {rp: 10.0.0.1}}",
		`expect.yml:3:14: steps[1].wait.df: the key "winners" is missing`},
	{"wait: {df: {rp: 10.0.0.1, winners: h1:eth1}}",
		`expect.yml:3:38: steps[1].wait.df.winners: "h1" is not a router of this lab; use one of: r1, r2`},
	{"wait: {entry: {group: 239.1.1.1, out: eth2}}",
		`expect.yml:3:41: steps[1].wait.entry.out: "eth2" is not an interface of r2; use one of: lo, eth1`},
	{"send: {from: h1, group: [239.1.1.1, 239.2.2.2]}",
		`expect.yml:3:39: steps[1].send.group[1]: 239.2.2.2 has other members than 239.1.1.1; send to it in a step of its own`},
	{"{trace: r1:eth1, expect: {entries: {count: 1}}}",
		`expect.yml:3:11: steps[1].trace: only the packets of a send can be traced`},
	{"urd: {hosts: h2, group: 232.1.1.1, sources: h1}",
		`expect.yml:3:8: steps[1].urd: the key "server" is missing`},
	{"urd: {hosts: h2, group: 232.1.1.1, sources: h1, server: 127.0.0.1}",
		`expect.yml:3:59: steps[1].urd.server: 127.0.0.1 cannot be a web server beyond a router; use a unicast address`},
	{"urd: {hosts: h2, group: 232.1.1.1, sources: h1, server: 10.0.0.1, answer: ok}",
		`expect.yml:3:77: steps[1].urd.answer: "ok" is not an answer; use an HTTP status from 200 to 599, or reset`},
	{"replace: {router: r1, with: r2}",
		`expect.yml:3:31: steps[1].replace.with: r2 has interfaces already; a replacement stands by with none but lo`},
	{"wait: {data: {link: h1:eth1, ump: h1}}",
		`expect.yml:3:37: steps[1].wait.data.ump: "h1" is not a router of this lab; use one of: r1, r2, any, none`},
	{"expect: {silence: {link: h1:eth1, by: r2}}",
		`expect.yml:3:41: steps[1].expect.silence.by: r2 is not on the link of h1:eth1`},
	{"expect: {silence: {link: h1:eth1, unicast-to: r2}}",
		`expect.yml:3:49: steps[1].expect.silence.unicast-to: r2 is not on the link of h1:eth1`},
	{"expect: {no-messages: {link: h1:eth1, group: 239.1.1.1, types: hello}}",
		`expect.yml:3:66: steps[1].expect.no-messages.types: hello is about no one group; leave "group" out`},
	{"wait: {messages: {link: h1:eth1, in-order: {type: ofer}}}",
		`expect.yml:3:53: steps[1].wait.messages.in-order.type: "ofer" is not a PIM message; did you mean "offer"?`},
}

func TestMistakesAreNamedWithTheirPlace(t *testing.T) {
	for _, m := range mistakes {
		if _, err := read(m.step); fmt.Sprint(err) != m.want {
			t.Errorf("with %q:\n got %v\nwant %s", m.step, err, m.want)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, m := range mistakes {
		f.Add("steps:\n- " + m.step)
	}
	f.Add("steps: [send: {from: h1, to: h2, group: 239.1.1.1, during: [{kill: r1, wait: {bgp: {state: down}}}]}]")
	f.Fuzz(func(t *testing.T, text string) {
		plan, err := readFile(text)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\x1b\r\x00") {
				t.Errorf("%q is not safe to print", err)
			}
			return
		}
		if len(plan.Steps) == 0 {
			t.Error("a plan without steps was let through")
		}
		for _, step := range plan.Steps {
			if step.Action == nil && len(step.Wait)+len(step.Expect) == 0 {
				t.Errorf("the step %q does nothing", step.Name)
			}
			if s, ok := step.Action.(Send); ok && (len(s.From) == 0 || len(s.Groups) == 0 || !groupaddr.IsRoutable(s.Groups[0])) {
				t.Errorf("%+v cannot be sent", s)
			}
		}
	})
}

func TestAReplacementHasTheLinksFromItsStepOn(t *testing.T) {
	spare := strings.Replace(network, "r2: *router", "r2: *router\n    r3: *router", 1)
	const replace = "replace: {router: r1, with: r3}"
	for steps, want := range map[string]string{
		replace + ", wait: {data: {link: r3:eth1}}":                    "",
		"{" + replace + ", wait: {data: {link: h1:eth1, by: r3}}}":     "",
		"{" + replace + ", wait: {data: {link: r3:eth1}}}":             "r3:eth1 comes only with this step's replacement",
		"wait: {data: {link: r3:eth1}}, " + replace:                    `"eth1" is not an interface of r3`,
		replace + ", expect: {silence: {link: r1:eth1}}":               `"eth1" is not an interface of r1`,
		"replace: {router: r3, with: r3}, wait: {entries: {count: 1}}": "r3 has no links to hand over",
	} {
		if _, err := readLab(spare, "steps: ["+steps+"]"); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gave %v, want %q", steps, err, want)
		}
	}
}

func TestWhatPimdCannotAnswerIsRefused(t *testing.T) {
	mixed := strings.Replace(network, "r2: *router", `r2: {image: phloem-pimd, binds: ["r.yml:/etc/pimd.conf"]}`, 1)
	for condition, refused := range map[string]bool{
		"neighbors: {count: 1}":                       false,
		"entry: {group: 238.1.1.1, out: eth1}":        false,
		"rpf: {at: r1, address: 10.0.0.1}":            false,
		"rpf: {address: 10.0.0.1}":                    true,
		"member: {interface: eth1, group: 238.1.1.1}": true,
		"dr: {winners: r2:eth1}":                      true,
		"entry: {group: 238.1.1.1, mode: sparse}":     true,
	} {
		if _, err := readLab(mixed, "steps: [wait: {"+condition+"}]"); strings.Contains(fmt.Sprint(err), "r2 runs pimd") != refused {
			t.Errorf("%s gave %v", condition, err)
		}
	}
}

func TestWhatFRRCannotAnswerIsRefused(t *testing.T) {
	mixed := strings.Replace(network, "r2: *router", `r2: {image: phloem-frr, binds: ["r.yml:/etc/frr/frr.conf"]}`, 1)
	for condition, place := range map[string]string{
		"bgp: {state: established}":                           "bgp",
		"entries: {count: 1}":                                 "entries",
		"member: {interface: eth1, group: 238.1.1.1}":         "member",
		"df: {rp: 10.0.0.1, winners: r2:eth1}":                "df",
		"rpf: {address: 10.0.0.1, prefix: 10.0.0.0/8}":        "rpf.prefix",
		"rp: {group: 232.1.1.1, mode: ssm}":                   "rp.mode",
		"entry: {group: 238.1.1.1, mode: sparse}":             "entry.mode",
		"entry: {group: 238.1.1.1, source: h1, tree: shared}": "entry.tree",
	} {
		text := "steps: [wait: {" + condition + "}]"
		if _, err := readLab(mixed, text); !strings.Contains(fmt.Sprint(err), "wait."+place+": r2 runs FRR, and ") {
			t.Errorf("%s gave %v", condition, err)
		}
		if _, err := readFile(text); err != nil {
			t.Errorf("among Phloem routers, %s gave %v", condition, err)
		}
	}
}

func TestOnlyModesWithARootNeedAnRP(t *testing.T) {
	for mode, needs := range map[string]bool{"ssm": false, "dense": false, "sparse": true, "cbt": true, "nimpim": true} {
		_, err := read("wait: {rp: {group: 239.1.1.1, mode: " + mode + "}}")
		if (err != nil) != needs || needs && !strings.HasSuffix(err.Error(), `the key "rp" is missing`) {
			t.Errorf("%s without an RP gave %v", mode, err)
		}
	}
}
