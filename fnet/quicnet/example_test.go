package quicnet_test

import (
	"crypto/ed25519"
	"fmt"
	"log"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fnet/quicnet"
	"github.com/stakemesh/stakemesh/stake"
)

// greeter welcomes every peer, says hello, and passes on what it hears.
type greeter chan string

func (greeter) Connected(c fnet.Conn) {
	c.Admit()
	c.Send(fnet.FirstUserKind, []byte("hello"))
}

func (g greeter) Received(_ fnet.Conn, _ fnet.Kind, payload []byte) { g <- string(payload) }

func (greeter) Closed(fnet.Conn, error) {}

func Example() {
	loop := clock.NewLoop(time.Now(), time.Second)
	defer loop.Close()
	heard := make(greeter, 2)
	open := func() *quicnet.Endpoint {
		_, key, _ := ed25519.GenerateKey(nil)
		endpoint, err := quicnet.Open(loop, quicnet.Config{Key: key, Listen: "127.0.0.1:0"})
		if err != nil {
			log.Fatal(err)
		}
		loop.Post(func() {
			specs := []fnet.Spec{{Kind: fnet.FirstUserKind, Lane: fnet.Control, MaxSize: 100}}
			if err := endpoint.Serve(heard, specs); err != nil {
				log.Fatal(err)
			}
		})
		return endpoint
	}
	a, b := open(), open()
	defer a.Close()
	defer b.Close()

	loop.Post(func() { a.Dial(stake.Relay{Key: b.Self(), Address: b.Addr().String()}) })
	fmt.Println(<-heard, <-heard)
	// Output: hello hello
}
