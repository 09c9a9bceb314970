steps:
  - join: {hosts: h2, group: 239.1.1.1}
    wait:
      - entry: {group: 239.1.1.1, out: eth2}
      - messages: {link: h1:br0, in-order: [{type: winner, from: r1}, {type: winner, from: r2}]}
  - send: {from: h1, group: 239.1.1.1, count: 5}
