package main

import (
	"fmt"
	"image"
	_ "image/gif"
	_ "image/jpeg"
	_ "image/png"
	"io"
	"os"
)

// maxPixels keeps a small file that declares a huge picture from taking all memory.
const maxPixels = 200_000_000

func signatureOf(path string) ([]float64, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()

	size, _, err := image.DecodeConfig(file)
	if err != nil {
		return nil, err
	}
	if int64(size.Width)*int64(size.Height) > maxPixels {
		return nil, fmt.Errorf("%d by %d is more than %d pixels", size.Width, size.Height, maxPixels)
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	picture, _, err := image.Decode(file)
	if err != nil {
		return nil, err
	}
	return signature(picture), nil
}

// signature is the mean red, green and blue, from 0 to 1, of each quarter of a picture: twelve
// numbers that change little when it is resized or recompressed.
func signature(picture image.Image) []float64 {
	const grid = 64 // samples along each side
	const fullScale = 0xffff * grid * grid / 4
	bounds := picture.Bounds()
	means := make([]float64, 12)
	for row := range grid {
		for column := range grid {
			x := bounds.Min.X + (2*column+1)*bounds.Dx()/(2*grid)
			y := bounds.Min.Y + (2*row+1)*bounds.Dy()/(2*grid)
			r, g, b, _ := picture.At(x, y).RGBA()
			quarter := 2*(2*row/grid) + 2*column/grid
			for i, level := range []uint32{r, g, b} {
				means[3*quarter+i] += float64(level) / fullScale
			}
		}
	}
	return means
}
