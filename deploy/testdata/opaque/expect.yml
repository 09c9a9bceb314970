summary: A sparse group crosses a router that is judged by its packets alone

steps:
  - timeout: 2m
    wait:
      - neighbors: {at: rp, count: 1}
  - join: {hosts: [h1, h2], group: 239.1.1.1}
  - send: {from: [h1, h2], group: 239.1.1.1, rate: 50, warm-up: 90s}
    expect:
      - data: {link: "vendor:e1-2", source: h1, by: vendor}
      - data: {link: "vendor:e1-1", source: h2, by: vendor}
