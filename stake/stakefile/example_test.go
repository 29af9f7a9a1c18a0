package stakefile_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/stakemesh/stakemesh/stake/stakefile"
)

func Example() {
	sheet := "Pools in March\nPool;Stake\nalice;1.250,5\nbob;0\ncarol;749,5\n"
	r, err := stakefile.Read(stakefile.Options{}, stakefile.Source{Name: "pools.csv", Reader: strings.NewReader(sheet)})
	if err != nil {
		log.Fatal(err)
	}
	for p := range r.Distribution.Len() {
		fmt.Println(r.Distribution.Holder(p).ID, r.Distribution.Share(p))
	}
	fmt.Println(strings.Join(r.Notes, "\n"))
	// Output:
	// alice 0.62525
	// carol 0.37475
	// title rows above the table, skipped: 1
	// rows with zero stake, left out: 1
}
