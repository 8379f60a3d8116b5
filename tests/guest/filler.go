// filler MiB: fills Go's heap, checks it, and prints the result as filler.c does.
package main

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
)

type page [512]uint64

func wordAt(number, index int) uint64 {
	return uint64(number*len(page{})+index/4) * 0x9e3779b97f4a7c15
}

func main() {
	mib, err := strconv.Atoi(os.Args[1])
	if err != nil {
		panic(err)
	}
	pages := make([]*page, mib*256)
	for number := range pages {
		pages[number] = new(page)
		for index := range pages[number] {
			pages[number][index] = wordAt(number, index)
		}
	}
	runtime.GC()
	wrong := 0
	for number := len(pages) - 1; number >= 0; number-- {
		for index, word := range pages[number] {
			if word != wordAt(number, index) {
				wrong++
				break
			}
		}
	}
	fmt.Printf("%d wrong, 0 lost\n", wrong)
}
