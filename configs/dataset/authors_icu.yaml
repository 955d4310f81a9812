_target_: deepblip.datasets.authors_icu.AuthorsICU
