// Command report turns the outputs of a run of the Testground plan into tables and a plot:
//
//	go run ./testground/report --plot hops.svg RUN.tgz
package main

import (
	"flag"
	"fmt"
	"os"

	"github.com/trans-net/transnet/testground/internal/report"
)

func main() {
	plot := flag.String("plot", "hops.svg", "the `file` for the plot, ending in .svg, .png or .pdf; empty for none")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: go run ./testground/report [--plot FILE] RUN\n\nRUN is the archive that Testground collected, or a directory of outputs.")
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() != 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(flag.Arg(0), *plot); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(outputs, plot string) error {
	r, err := report.Read(outputs)
	if err != nil {
		return err
	}
	if err := r.WriteTables(os.Stdout); err != nil {
		return err
	}
	if plot != "" {
		if err := r.SavePlot(plot); err != nil {
			return err
		}
	}
	return r.Verdict()
}
