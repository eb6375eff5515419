#include "textflag.h"
#include "go_asm.h"

#define SPLAT(value, V) \
	MOVL         $value, AX \
	VMOVD        AX, X0 \
	VPBROADCASTD X0, V

// LINE adds one line of pixels to the sums of a, b, (a - b)² and ab in Y0 to Y3. The even and
// the odd pixels are widened in place, so each 32-bit lane stays one block with no shuffle.
#define LINE(a, b) \
	VMOVDQU      a, Y4 \
	VMOVDQU      b, Y6 \
	VPSRLW       $8, Y4, Y5 \
	VPSRLW       $8, Y6, Y7 \
	VPAND        Y10, Y4, Y4 \
	VPAND        Y10, Y6, Y6 \
	VPADDW       Y4, Y0, Y0 \
	VPADDW       Y5, Y0, Y0 \
	VPADDW       Y6, Y1, Y1 \
	VPADDW       Y7, Y1, Y1 \
	VPMADDWD     Y4, Y6, Y8 \
	VPMADDWD     Y5, Y7, Y9 \
	VPADDD       Y8, Y9, Y8 \
	VPADDD       Y8, Y3, Y3 \
	VPSUBW       Y6, Y4, Y4 \
	VPSUBW       Y7, Y5, Y5 \
	VPMADDWD     Y4, Y4, Y4 \
	VPMADDWD     Y5, Y5, Y5 \
	VPADDD       Y4, Y5, Y4 \
	VPADDD       Y4, Y2, Y2

// WINDOW adds up one moment, at an offset into the rows, over the four blocks of each window.
#define WINDOW(offset, V) \
	VMOVDQU      (SI)(offset*1), V \
	VPADDD       4(SI)(offset*1), V, V \
	VPADDD       (DX)(offset*1), V, V \
	VPADDD       4(DX)(offset*1), V, V

TEXT ·sumBlocksAVX2(SB), NOSPLIT, $0-56
	MOVQ         row+0(FP), DI
	MOVQ         pitch+8(FP), R8
	MOVQ         a+16(FP), SI
	MOVQ         aStride+24(FP), R10
	MOVQ         b+32(FP), DX
	MOVQ         bStride+40(FP), R12
	MOVQ         count+48(FP), CX
	SHLQ         $2, R8
	LEAQ         (R8)(R8*2), R9
	LEAQ         (R10)(R10*2), R11
	LEAQ         (R12)(R12*2), R13
	SPLAT(0x00ff00ff, Y10)
	SPLAT(0x00010001, Y11)
loop:
	VPXOR        X0, X0, X0
	VPXOR        X1, X1, X1
	VPXOR        X2, X2, X2
	VPXOR        X3, X3, X3
	LINE((SI), (DX))
	LINE((SI)(R10*1), (DX)(R12*1))
	LINE((SI)(R10*2), (DX)(R12*2))
	LINE((SI)(R11*1), (DX)(R13*1))
	VPADDD       Y3, Y2, Y2 // a² + b² = (a - b)² + 2ab
	VPADDD       Y3, Y2, Y2
	VPMADDWD     Y11, Y0, Y0
	VPMADDWD     Y11, Y1, Y1
	VMOVDQU      Y0, (DI)
	VMOVDQU      Y1, (DI)(R8*1)
	VMOVDQU      Y2, (DI)(R8*2)
	VMOVDQU      Y3, (DI)(R9*1)
	ADDQ         $32, SI
	ADDQ         $32, DX
	ADDQ         $32, DI
	SUBQ         $8, CX
	JNZ          loop
	VZEROUPPER
	RET

TEXT ·scoreWindowsAVX2(SB), NOSPLIT, $0-36
	MOVQ         above+0(FP), SI
	MOVQ         below+8(FP), DX
	MOVQ         pitch+16(FP), R8
	MOVQ         count+24(FP), CX
	XORQ         BX, BX
	SHLQ         $2, R8
	LEAQ         (R8)(R8*1), R9
	LEAQ         (R8)(R8*2), R10
	SPLAT(const_c1, Y10)
	SPLAT(const_c2, Y11)
	VPXOR        X9, X9, X9
loop:
	WINDOW(BX, Y0)
	WINDOW(R8, Y1)
	WINDOW(R9, Y2)
	WINDOW(R10, Y3)
	VPMADDWD     Y0, Y1, Y4 // ab; a sum of 64 pixels fits 15 bits
	VPMADDWD     Y0, Y0, Y0
	VPMADDWD     Y1, Y1, Y1
	VPADDD       Y0, Y1, Y0 // a² + b²
	VPADDD       Y4, Y4, Y4 // 2ab
	VPSLLD       $6, Y2, Y2
	VPSLLD       $7, Y3, Y3
	VPSUBD       Y0, Y2, Y2 // variance
	VPSUBD       Y4, Y3, Y3 // twice the covariance
	VPADDD       Y10, Y4, Y4
	VPADDD       Y11, Y3, Y3
	VPADDD       Y10, Y0, Y0
	VPADDD       Y11, Y2, Y2
	VCVTDQ2PS    Y4, Y4
	VCVTDQ2PS    Y3, Y3
	VCVTDQ2PS    Y0, Y0
	VCVTDQ2PS    Y2, Y2
	VMULPS       Y4, Y3, Y3
	VMULPS       Y0, Y2, Y2
	VDIVPS       Y2, Y3, Y3
	VADDPS       Y3, Y9, Y9
	ADDQ         $32, SI
	ADDQ         $32, DX
	SUBQ         $8, CX
	JNZ          loop
	VEXTRACTF128 $1, Y9, X0
	VADDPS       X0, X9, X9
	VHADDPS      X9, X9, X9
	VHADDPS      X9, X9, X9
	VZEROUPPER
	MOVSS        X9, ret+32(FP)
	RET
