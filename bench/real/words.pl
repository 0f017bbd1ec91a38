# Nested hashes and arrays of strings that are joined, split and rewritten.
use strict;
use warnings;

my $rounds = shift;
my (@kept, $total);
for my $round (1 .. $rounds) {
    my $text = join ' ', map { 'w' . ($_ * $round % 701) . '-' x ($_ % 23) } 1 .. 1000;
    my %index;
    for my $word (split / /, $text) {
        (my $stem = $word) =~ s/-+$//;
        push @{ $index{$stem}{forms} }, { word => $word, upper => uc $word };
        $index{$stem}{all} .= $word;
    }
    $total += length $index{$_}{all} for sort keys %index;
    $kept[ $round % 64 ] = \%index;
}
print "$total\n";
